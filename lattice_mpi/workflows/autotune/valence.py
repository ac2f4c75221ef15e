"""The gap of each species against its valence mass, on the fields of a descent. Collective."""

import gc
import math
import time
from collections.abc import Callable
from pathlib import Path

from lattice_mpi.backends.cpu.threads import use_threads
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.measurements.subject import Quarks, Subject
from lattice_mpi.settings.model import Settings
from lattice_mpi.solvers.eigenvalues import extreme_eigenvalues
from lattice_mpi.storage.formats import run_links
from lattice_mpi.workflows.prepare import prepare

_ACCURACY = 0.1  # of the eigenvalue, so 5% of the gap: less than it varies between fields


def valence_gap(
    settings: Settings,
    field: Path,
    species: int,
    threads: int,
    device: str,
    interrupt: Callable[[], None],
) -> tuple[float, int, float]:
    """The root of the lowest eigenvalue of D†D on all sites, and its MVMs and seconds.

    The field is repeated onto the lattice of `settings`, which also give the mass.
    """
    started, (settings, grid) = time.perf_counter(), prepare(settings, device=device)
    use_threads(threads)
    gauge = GaugeField.of(settings, grid)
    gauge.set_block(run_links(field, grid, settings))
    subject = Subject(gauge, settings, 0, interrupt)
    # With any twisted mass, which protects the gap.
    operator = Quarks(subject, species).operator(even_odd=False)
    found = extreme_eigenvalues(operator, subject.noise, _ACCURACY, interrupt=interrupt)
    own = settings.fermions[species]
    gap = math.hypot(math.sqrt(found.lowest), own.protecting_twist if own.reweighting else 0.0)
    del gauge, subject, operator
    gc.collect()  # fields and their spaces refer to each other
    # One rank's numbers, so that all go on to ask for the same masses.
    return grid.comm.bcast((gap, found.mvm * own.components, time.perf_counter() - started))
