"""Gather the thermalised chains behind the paths that a user names. Serial."""

from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.observables.ensemble import pcac_masses
from lattice_mpi.settings.physics import species_table
from lattice_mpi.statistics.estimates import thermalisation
from lattice_mpi.storage.reader import find_runs, read_run
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.csv_reader import LEAST_ROWS, read_csv
from lattice_mpi.tuning.data.probe_file import read_probe
from lattice_mpi.tuning.data.repairs import with_blow_ups_as_rejections, without_stalls
from lattice_mpi.tuning.data.theory import Theory, first_with_pairs, species_place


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


def choose_species(chains: list[Chain], number: int | None) -> list[Chain]:
    """Mark the species to tune: the one of this number, or else the one whose masses differ."""
    fermions = chains[0].theory.fermions
    if number is not None:
        place = species_place(number, fermions)
    else:
        columns = zip(*(chain.theory.fermions for chain in chains), strict=False)
        varying = (
            i for i, all_its in enumerate(columns) if len({(x.mass, x.mu) for x in all_its}) > 1
        )
        probed = (chain.theory.tuned for chain in chains if chain.is_probe)
        place = next(probed, next(varying, first_with_pairs(fermions)))
    return [replace(chain, theory=replace(chain.theory, tuned=place)) for chain in chains]


def common_theory(chains: list[Chain]) -> Theory:
    """The theory of all the chains, whose tuned species has the last one's masses.

    An InputError if they differ in anything else.
    """
    if len({bool(chain.theory.fermions) for chain in chains}) > 1:
        raise InputError("the data mix pure gauge theory and fermions; tune each by itself")
    stated = [(chain.name, _fixed_values(chain.theory)) for chain in chains]
    shared: dict[str, Any] = {}
    for key in dict.fromkeys(key for _, values in stated for key in values):
        found = {str(values.get(key, "the default")): name for name, values in stated}
        found.pop("None", None)
        if len(found) > 1:
            listed = " and ".join(f"{value} in {name}" for value, name in found.items())
            raise InputError(f"the data mix different {key}: {listed}; tune each by itself")
    for key in ("extents", "beta"):
        shared[key] = next(filter(None, (values[key] for _, values in stated)), None)
    return replace(chains[-1].theory, **shared)


def _fixed_values(theory: Theory) -> dict[str, Any]:
    """What must not change within a fit, by the name that an error gives it."""
    values = {field.name: getattr(theory, field.name) for field in fields(theory)}
    values |= {"fermions": len(theory.fermions)}
    if not any(parameters for _, parameters in theory.terms):  # as a CSV file gives them
        values["terms"] = None if theory.terms else ()
    for place, species in enumerate(theory.fermions):
        prefix = f"fermions.{place + 1}." if len(theory.fermions) > 1 else ""
        for word, value in species_table(species).items():
            if place != theory.tuned or word not in ("mass", "mu"):
                values[prefix + word] = value
    return values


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
        chains = [_thermalised(chain, thermalise, warnings) for chain in read_csv(path, warnings)]
    chains = [without_stalls(with_blow_ups_as_rejections(chain, warnings)) for chain in chains]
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
    pcac = tuple(pcac_masses(run)) if run.measurements else ()
    return [
        Chain(
            name,
            Theory.of(stretch.settings),
            stretch.settings.integrator,
            stretch.after(thermalise or 0).columns,
            history=stretch.settings.solver.history,
            settings=stretch.settings,
            field=run.checkpoint,
            pcac=pcac,
        )
        for stretch in run.stretches
    ]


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
