"""The part of a run file that `measure` uses, and the fields that it reads. Collective."""

import hashlib
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from lattice_mpi.hmc.memory import host_bytes_per_site
from lattice_mpi.lattice.devices import require_device_memory
from lattice_mpi.measurements.memory import stored_field_bytes_per_site
from lattice_mpi.parallel.collective import together
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.parallel.memory import require_memory
from lattice_mpi.settings.keys import is_algorithmic
from lattice_mpi.settings.measure import STORED_FIELD_ACCURACY
from lattice_mpi.settings.model import Settings, shown_extents
from lattice_mpi.settings.reader import Overrides, blaming
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.solvers.methods import require_usable
from lattice_mpi.storage.formats import read_for_run
from lattice_mpi.theory.boundary import TimeBoundary
from lattice_mpi.workflows.measure.provenance import Provenance
from lattice_mpi.workflows.prepare import require_agreement, require_known_device
from lattice_mpi.workflows.run_file import read_tables

if TYPE_CHECKING:
    from lattice_mpi.lattice.gauge_field import GaugeField

_OF_THE_RUN = ("run.seed", "run.wall_time", "run.lock_timeout")
_AS_IN_HIREP = (
    "the links in this file contain a boundary sign. As in HiRep, it cancels the antiperiodic "
    "boundary, so the quarks are periodic in time; for antiperiodic ones, `convert` the file first"
)


def prepare_to_measure(
    run_file: Path, overrides: Overrides, device: str
) -> tuple[Settings, ProcessGrid]:
    """As `prepare`, but nothing that only a Markov chain needs is read, or can be at fault."""
    comm = MPI.COMM_WORLD
    require_known_device(device, comm)
    with together(comm):
        tables = read_tables(run_file, overrides, wanted=_is_used)
    with blaming(run_file):
        with together(comm):
            settings = _accurate(from_dict(tables))
        require_agreement(settings, comm)
        extents, on_device = settings.lattice.extents, device != "cpu"
        subject = f"lattice.extents: {shown_extents(extents)}"
        each = stored_field_bytes_per_site(settings)
        on_host = host_bytes_per_site(settings) if on_device else each
        require_memory(comm, math.prod(extents) * on_host, subject)
        grid = ProcessGrid(extents, settings.lattice.ranks, comm, device)
        require_usable(settings, grid.local_extents, on_device)
        if on_device:
            require_device_memory(grid, each, subject)
        return settings, grid


def _is_used(key: str) -> bool:
    if key.startswith("run."):
        return key in _OF_THE_RUN
    if key.startswith("solver."):
        return key != "solver.forces"
    # The factor that corrects a rational function depends on these two.
    return key.endswith((".rational", ".even_odd")) or not is_algorithmic(key)


def _accurate(settings: Settings) -> Settings:
    stated = settings.measuring
    table = replace(
        stated,
        correlator_accuracy=stated.correlator_accuracy or STORED_FIELD_ACCURACY,
        eigenvalue_accuracy=stated.eigenvalue_accuracy or STORED_FIELD_ACCURACY,
    )
    return replace(settings, measure=table)


def load(
    gauge: "GaugeField", path: Path, provenance: Provenance, settings: Settings
) -> tuple[Settings, int, list[str]]:
    """Take a field's links. Returns the settings and the number to measure with, and warnings."""
    field = read_for_run(path, gauge.lattice.grid, gauge.group, gauge.lattice.is_open)
    gauge.set_block(field.block)
    seed, number = _noise(provenance, settings.run.seed, gauge.plaquette())
    is_antiperiodic = settings.action.time_boundary == TimeBoundary.ANTIPERIODIC
    as_in_hirep = bool(field.ran_periodic and settings.fermions and is_antiperiodic)
    if as_in_hirep:
        settings = changed(settings, {"action.time_boundary": TimeBoundary.PERIODIC})
    settings = replace(settings, run=replace(settings.run, seed=seed))
    return settings, number, [_AS_IN_HIREP] * as_in_hirep


def _noise(provenance: Provenance, stated: int | None, plaquette: float) -> tuple[int, int]:
    """A seed and a number that no other field has, and that a field of ours had in its run.

    The number in another code's header will not do, since Grid writes 1 in all.
    """
    seeds, trajectory = provenance.seeds, provenance.trajectory
    if seeds and trajectory is not None and stated in (None, *seeds):
        return seeds[-1], trajectory
    digest = hashlib.sha256(f"{stated} {trajectory} {plaquette:.10f}".encode()).digest()
    return int.from_bytes(digest[:7], "big"), 0
