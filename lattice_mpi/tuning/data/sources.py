"""Gather the thermalised chains behind the paths that a user names. Serial."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lattice_mpi.analysis.ensemble import analyse_run
from lattice_mpi.analysis.equilibrium import cut_of
from lattice_mpi.errors import InputError
from lattice_mpi.statistics.thermalisation import settled_from
from lattice_mpi.storage.reader import Run, find_runs, read_run
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.csv_reader import LEAST_ROWS, read_csv
from lattice_mpi.tuning.data.grid.beside import is_run_file, physics_of_logs
from lattice_mpi.tuning.data.grid.chains import read_grid_logs
from lattice_mpi.tuning.data.grid.doubts import refuse_other_forces, rounding_warnings
from lattice_mpi.tuning.data.grid.lines import is_grid_log
from lattice_mpi.tuning.data.probe_file import read_probe
from lattice_mpi.tuning.data.repairs import with_blow_ups_as_rejections, without_stalls
from lattice_mpi.tuning.data.theory import Theory


def load_chains(
    paths: Iterable[Path], thermalise: int | None, warnings: list[str], beside: Sequence[Chain] = ()
) -> list[Chain]:
    """Read runs, folders of runs, CSV files, probes and Grid's logs.

    The trajectories up to `thermalise` are left out. If it is None, each run is cut as `status`
    cuts it. The chains `beside` may lend a log their physics.
    """
    chains: list[Chain] = []
    seen: set[Path] = set()
    for_grid: list[Path] = []
    for path in paths:
        for source in _sources(path):
            if is_run_file(source):
                for_grid.append(source)
            elif source.resolve() not in seen:
                seen.add(source.resolve())
                if is_grid_log(source):
                    for_grid.append(source)
                else:
                    chains += _read(source, thermalise, warnings)
    if for_grid:
        # The logs come last, since the costs are those of the last chain's solver.
        chains += _read_grid(for_grid, [*chains, *beside], thermalise, warnings)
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


def _sources(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path}: is empty")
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
        chains = [_thermalised(chain, thermalise, warnings) for chain in read_csv(path, warnings)]
    return [replace(_repaired(chain, warnings), source=path.resolve()) for chain in chains]


def _read_grid(
    paths: list[Path], others: list[Chain], thermalise: int | None, warnings: list[str]
) -> list[Chain]:
    chains = read_grid_logs(physics_of_logs(paths, others), warnings)
    chains = [_repaired(_thermalised(chain, thermalise, warnings), warnings) for chain in chains]
    if (most := max(map(len, chains))) < LEAST_ROWS:
        # Going on with the probe alone would tune for another code.
        raise InputError(
            f"too few trajectories: Grid's logs have at most {most} with the same parameters "
            f"after thermalisation, and a fit needs {LEAST_ROWS}; give more of them"
        )
    probes = [chain for chain in others if chain.is_probe]
    for chain in chains:
        if len(chain) >= LEAST_ROWS:
            refuse_other_forces(chain, probes)
            warnings += rounding_warnings(chain)
    return chains


def _repaired(chain: Chain, warnings: list[str]) -> Chain:
    return without_stalls(with_blow_ups_as_rejections(chain, warnings))


def _read_run(folder: Path, thermalise: int | None, warnings: list[str]) -> list[Chain]:
    run = read_run(folder)
    name = folder.resolve().name
    warnings += [f"{name}: {problem}" for problem in run.problems]
    own = cut_of(run)
    cut = own if thermalise is None else cut_of(run, thermalise)
    first = cut.rough
    if cut.source == "plaquette":
        warnings += _cut_warnings(name, first, run.trajectories, cut.drifts)
    species = analyse_run(run, cut).fermions if run.measurements else ()
    return [
        Chain(
            name,
            Theory.of(stretch.settings),
            stretch.settings.integrator,
            stretch.after(first).columns,
            history=stretch.settings.solver.history,
            settings=stretch.settings,
            field=run.checkpoint,
            pcac=tuple(each.m_pcac.mass.mean for each in species),
            eigenvalues=_eigenvalues(run, first),
            unsettled=run.trajectories * own.drifts,
        )
        for stretch in run.stretches
    ]


def _eigenvalues(run: Run, thermalise: int) -> tuple[np.ndarray, ...]:
    records = [record for number, record in run.measurements.items() if number > thermalise]
    keys = (f"fermions/{place}/lowest_eigenvalue" for place in range(len(run.settings.fermions)))
    return tuple(np.array([float(x[key]) for x in records if key in x]) for key in keys)


def _thermalised(chain: Chain, thermalise: int | None, warnings: list[str]) -> Chain:
    if thermalise is not None:
        return chain.rows(chain.columns.get("trajectory", np.arange(len(chain)) + 1) > thermalise)
    history = chain.columns.get("plaquette", chain.columns[f"{chain.forces[-1]}_mean"])
    name = f"{chain.name} at mu = {list(chain.mu)}"
    settled = settled_from(history)
    first = len(history) // 2 if settled is None else settled
    warnings += _cut_warnings(name, first, len(history), settled is None)
    return chain.rows(slice(first, None))


def _cut_warnings(name: str, cut: int, total: int, drifts: bool) -> list[str]:
    if drifts:
        return [f"{name}: still drifts after {cut} of {total} trajectories"]
    return [f"{name}: the first {cut} trajectories drift, and are left out"] if cut else []
