"""Force statistics from stored fields, without a Markov chain. All calls are collective."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.files import refuse_existing
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.reader import Overrides
from lattice_mpi.statistics.density import near_pairs
from lattice_mpi.statistics.estimates import mean, variance
from lattice_mpi.storage.formats import read_header, run_links
from lattice_mpi.theory.species import Species
from lattice_mpi.tuning.data.probe_file import Sample, probe_chains, write_probe
from lattice_mpi.tuning.data.theory import Masses, species_place, splitting_json
from lattice_mpi.workflows.prepare import prepare


def probe(
    run_file: str | PathLike[str],
    fields: str | PathLike[str] | Iterable[str | PathLike[str]],
    mu: Sequence[float],
    overrides: Overrides = (),
    *,
    species: int | None = None,
    masses: int = 1,
    samples: int = 4,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    threads: int = 1,
    device: str = "cpu",
) -> dict[str, Any]:
    """Measure each force's size, variance and cost on stored fields, at several Hasenbusch masses.

    Under `mpirun` or `srun` every rank must make the same call.

    Parameters
    ----------
    run_file
        A run file; only its lattice, action, solver and seed matter.
    fields
        Thermalised gauge fields of that theory, in any format.
    mu
        The Hasenbusch masses. 0 stands for none.
    overrides
        Settings that replace the file's.
    species
        The species, counted from 1, that they belong to; by default the first that can have any.
    masses
        Also probe every choice of up to this many of the masses together.
    samples
        Fresh sets of pseudofermions on each field.
    output
        Where to store the samples, for `tune`.
    overwrite
        Whether `output` may replace a file.
    threads
        Threads in each rank.
    device
        Where the fields lie: ``"cpu"``, ``"opencl"`` or ``"cuda"``.

    Returns
    -------
    dict
        `points`: for each choice of masses its `mu`, and for each of its `forces` the estimates
        `mean` (of |F|²), `variance` (from the density), `variance_of_samples`, `mvm`, `seconds` and
        the `frequency` of its stiffest mode. `gaps`: on each field, each species' lowest singular
        value of D.
    """
    settings, grid = prepare(Path(run_file), overrides, require=(), device=device)
    paths = [Path(fields)] if isinstance(fields, str | PathLike) else list(map(Path, fields))
    if not settings.fermions:
        raise InputError("action.mass: is missing; pure gauge theory has no Hasenbusch mass")
    if not paths or masses < 1 or samples < 1:
        raise InputError("probe needs at least one field, one mass and one sample")
    choices, place = mass_choices(mu, masses), species_place(species, settings.action.fermions)
    if any(choices) and not settings.action.fermions[place].pairs:
        raise InputError(
            f"--mu: species {place + 1} has fewer than two flavours, and so no Hasenbusch mass"
        )
    on_root(grid.comm, lambda: _check_files(settings, paths, output, overwrite))
    fermions = [settings.action.with_mu(choice, place).fermions for choice in choices]
    found = sample_fields(settings, grid, threads, paths, place, fermions, range(samples))
    if output is not None:
        on_root(grid.comm, lambda: write_probe(Path(output), settings, found))
    points = [
        {"mu": list(chain.mu), "forces": {x: _estimates(chain.columns, x) for x in chain.forces}}
        for chain in probe_chains("probe", settings, found)
    ]
    return {
        "fields": len(paths),
        "samples": samples * len(paths),
        "gaps": [list(sample.gaps.values()) for sample in found[:: samples * len(choices)]],
        "points": points,
        "output": None if output is None else str(output),
    }


def mass_choices(mu: Sequence[float], most: int) -> list[Masses]:
    """Each mass by itself, with 0 for none, and each choice of up to `most` of them."""
    if not len(mu) or not all(0 <= value < 1000 for value in mu):
        raise InputError(f"--mu: give masses from 0 to 1000, not {list(mu)}")
    positive = sorted({float(value) for value in mu if value})
    counts = range(0 if 0 in mu else 1, min(most, len(positive)) + 1)
    return [choice for count in counts for choice in combinations(positive, count)]


def sample_fields(
    settings: Settings,
    grid: ProcessGrid,
    threads: int,
    paths: list[Path],
    species: int,
    choices: list[tuple[Species, ...]],
    numbers: range,
    may_stop: Callable[[], None] = lambda: None,
) -> list[Sample]:
    """Sample each choice of the species' splittings on each field, with these numbers' noise.

    The stiffest modes hardly depend on the noise, so only sample 0 measures them.
    """
    # Imported late: a refused job need not wait for numba.
    from lattice_mpi.hmc.probe import probe_forces
    from lattice_mpi.hmc.simulation import Simulation
    from lattice_mpi.hmc.stiffness import measure_gaps
    from lattice_mpi.lattice.noise import Noise

    simulation = Simulation(settings, grid, threads)
    found, seed = [], settings.run.noise_seed
    for index, path in enumerate(paths):
        simulation.set_links(run_links(path, grid, settings))
        gaps = measure_gaps(simulation.system, Noise(seed, 0, prefix="probe "))
        for number in numbers:
            for place, fermions in enumerate(choices):
                may_stop()
                # No two samples share their noise, since the fits take them to be independent.
                stream = (index * numbers.stop + number) * len(choices) + place
                system = simulation.system.with_action(replace(settings.action, fermions=fermions))
                started, mvm = time.perf_counter(), system.mvm
                forces = probe_forces(system, Noise(seed, stream, prefix="probe "), number == 0)
                rows = {name: _row(force, grid) for name, force in forces.items()}
                total = {"mvm": system.mvm - mvm, "seconds": time.perf_counter() - started}
                splittings = list(map(splitting_json, fermions))
                found.append(Sample(fermions[species].mu, rows, total, species, splittings, gaps))
    return grid.comm.bcast(found)


def _row(force: Any, grid: ProcessGrid) -> dict[str, Any]:
    """What a `ForceSample` shows. One number for 16 sites is little enough for one rank to hold."""
    pieces = grid.comm.gather((grid.slices, force.blocks))
    pairs, share = math.nan, math.nan
    if pieces is not None:
        blocks = np.empty([length // 2 for length in grid.extents])
        for slices, piece in pieces:
            blocks[tuple(slice(s.start // 2, s.stop // 2) for s in slices)] = piece
        pairs, share = near_pairs(blocks)
    row = {"mean": force.square, "mvm": force.mvm, "seconds": force.seconds}
    row |= {"frequency": force.frequency, "pairs": pairs, "share": share}
    method = {"method": force.method} if force.method else {}
    return {name: float(value) for name, value in row.items()} | method


def _check_files(
    settings: Settings, paths: list[Path], output: str | PathLike[str] | None, overwrite: bool
) -> None:
    if output is not None:
        if Path(output).suffix.lower() != ".json":
            raise InputError(f"--output: {output} must end in .json, by which tune knows it")
        refuse_existing(Path(output), overwrite)
    for path in paths:
        extents = read_header(path).extents
        if extents != settings.lattice.extents:
            raise InputError(
                f"{path}: has the extents {list(extents)}, not those of lattice.extents; probe "
                "it at its own size, and scale with tune --extents"
            )


def _estimates(columns: dict[str, np.ndarray], force: str) -> dict[str, Any]:
    suffixes = {"mean": "mean", "variance": "spread", "mvm": "mvm", "seconds": "seconds"}
    found = {name: mean(columns[f"{force}_{suffix}"]) for name, suffix in suffixes.items()}
    found["variance_of_samples"] = variance(columns[f"{force}_mean"])
    frequencies = columns[f"{force}_frequency"]
    found["frequency"] = mean(frequencies[frequencies > 0])
    return {name: estimate.as_json() for name, estimate in found.items()}
