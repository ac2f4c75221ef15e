"""Gather the thermalised chains behind the paths that a user names. Serial."""

from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.statistics.estimates import thermalisation
from lattice_mpi.storage.reader import find_runs, read_run
from lattice_mpi.tuning.data.chain import Chain, Theory
from lattice_mpi.tuning.data.csv_reader import read_csv
from lattice_mpi.tuning.data.probe_file import read_probe

LEAST_ROWS = 4
STALL = 3.0  # times the usual seconds


def load_chains(paths: Iterable[Path], thermalise: int | None, warnings: list[str]) -> list[Chain]:
    """Read runs, folders of runs, CSV files and probes.

    The trajectories up to `thermalise` are left out. If it is None, each run's own setting holds,
    and where there is none the plaquette decides.
    """
    chains: list[Chain] = []
    seen: set[Path] = set()
    for path in paths:
        for source in _sources(path):
            if source.resolve() not in seen:
                seen.add(source.resolve())
                chains += _read(source, thermalise, warnings)
    usable = [chain for chain in chains if len(chain) >= LEAST_ROWS]
    if not usable:
        raise InputError(
            f"too few trajectories: no run has {LEAST_ROWS} after thermalisation "
            f"(the most is {max(map(len, chains), default=0)}); run longer"
        )
    warnings += [
        f"{chain.name}: {len(chain)} rows at mu = {list(chain.mu)} are too few, and are left out"
        for chain in chains
        if 0 < len(chain) < LEAST_ROWS
    ]
    return usable


def common_theory(chains: list[Chain]) -> Theory:
    """The theory of all the chains; an InputError if they disagree."""
    shared = {}
    for key in (field.name for field in fields(Theory)):
        values = {getattr(chain.theory, key): chain.name for chain in chains}
        values.pop(None, None)
        if len(values) > 1:
            listed = " and ".join(f"{value} in {name}" for value, name in values.items())
            raise InputError(f"the data mix different {key}: {listed}; tune each by itself")
        shared[key] = next(iter(values), None)
    if len({chain.mass is None for chain in chains}) > 1:
        raise InputError("the data mix pure gauge theory and fermions; tune each by itself")
    return Theory(**shared)  # type: ignore[arg-type]


def _sources(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [path]
    if runs := find_runs(path):
        return runs
    raise InputError(f"{path}: neither a run nor a folder of runs")


def _read(path: Path, thermalise: int | None, warnings: list[str]) -> list[Chain]:
    if path.is_dir():
        chains = _read_run(path, thermalise, warnings)
    elif path.suffix.lower() == ".json":
        _, chains = read_probe(path)
    else:
        chains = [_thermalised(chain, thermalise, warnings) for chain in read_csv(path)]
    chains = [_without_stalls(_finite_rows(chain, warnings)) for chain in chains]
    return [replace(chain, source=path.resolve()) for chain in chains]


def _read_run(folder: Path, thermalise: int | None, warnings: list[str]) -> list[Chain]:
    run = read_run(folder)
    name = folder.resolve().name
    warnings += [f"{name}: {problem}" for problem in run.problems]
    if thermalise is None:
        thermalise = run.thermalise
    if thermalise is None and run.stretches:
        plaquette = np.concatenate([stretch.columns["plaquette"] for stretch in run.stretches])
        thermalise = _drifting_rows(name, plaquette, warnings)
    chains = []
    for stretch in run.stretches:
        settings, action = stretch.settings, stretch.settings.action
        columns = stretch.after(thermalise or 0).columns
        forces = tuple(key.removesuffix("_var") for key in columns if key.endswith("_var"))
        chain = Chain(
            name, Theory.of(settings), action.mass, action.mu, forces, settings.integrator, columns
        )
        history = settings.solver.history
        chains.append(replace(chain, history=history, settings=settings, field=run.checkpoint))
    return chains


def _thermalised(chain: Chain, thermalise: int | None, warnings: list[str]) -> Chain:
    if thermalise is not None:
        return chain.rows(chain.columns.get("trajectory", np.arange(len(chain)) + 1) > thermalise)
    history = chain.columns.get("plaquette", chain.columns[f"{chain.forces[-1]}_mean"])
    name = f"{chain.name} at mu = {list(chain.mu)}"
    return chain.rows(slice(_drifting_rows(name, history, warnings), None))


def _drifting_rows(name: str, history: np.ndarray, warnings: list[str]) -> int:
    cut = thermalisation(history)
    if cut > len(history) / 2:
        warnings.append(f"{name}: still drifts after {cut} of {len(history)} trajectories")
    elif cut:
        warnings.append(f"{name}: the first {cut} trajectories drift, and are left out")
    return cut


def _finite_rows(chain: Chain, warnings: list[str]) -> Chain:
    finite = np.all([np.isfinite(column) for column in chain.columns.values()], axis=0)
    if not finite.all():
        warnings.append(
            f"{chain.name}: {np.sum(~finite)} rows at mu = {list(chain.mu)} hold NaN or infinity, "
            "and are left out"
        )
    return chain.rows(finite)


def _without_stalls(chain: Chain) -> Chain:
    """Give a row that waited, as the first does for the compiler, the times of the others."""
    timed = ("seconds", *(f"{force}_seconds" for force in chain.forces))
    times = [chain.columns[name] for name in timed if name in chain.columns]
    if not times or not len(chain):
        return chain
    stalled = np.any([column > STALL * np.median(column) for column in times], axis=0)
    if stalled.all():
        return chain
    repaired = {
        name: np.where(stalled, column[~stalled].mean(), column)
        for name, column in chain.columns.items()
        if "seconds" in name
    }
    return replace(chain, columns=chain.columns | repaired)
