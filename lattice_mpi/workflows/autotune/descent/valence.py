"""The gap of each species against its valence mass, on one stored field. Collective."""

import gc
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lattice_mpi.backends.cpu.threads import use_threads
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.measurements.subject import Quarks, Subject
from lattice_mpi.settings.model import Settings
from lattice_mpi.solvers.eigenvalues import extreme_eigenvalues
from lattice_mpi.storage.formats import read_links
from lattice_mpi.workflows.prepare import prepare

_ACCURACY = 0.1  # of the eigenvalue, so 5% of the gap: less than it varies between fields


class ValenceGaps:
    """`field`, repeated onto the lattice of `settings`."""

    def __init__(
        self, settings: Settings, field: Path, threads: int, interrupt: Callable[[], None]
    ) -> None:
        settings, self._grid = prepare(settings)
        use_threads(threads)
        gauge = GaugeField(Lattice(self._grid), settings.lattice.gauge_group)
        gauge.set_block(read_links(field, self._grid, gauge.group))
        self._subject = Subject(gauge, settings, 0, interrupt)

    def __call__(self, species: int, mass: float) -> tuple[float, int, float]:
        """The root of the lowest eigenvalue of D†D on all sites, and its MVMs and seconds."""
        subject, started = self._subject, time.perf_counter()
        quarks = Quarks(subject, replace(subject.action.fermions[species], mass=mass))
        operator = quarks.operator(even_odd=False)  # with any twisted mass, which protects the gap
        found = extreme_eigenvalues(operator, subject.noise, _ACCURACY, interrupt=subject.interrupt)
        del quarks, operator
        gc.collect(generation=1)  # or each mass of a walk would keep its fields
        # One rank's numbers, so that all go on to ask for the same masses.
        seconds = time.perf_counter() - started
        return self._grid.comm.bcast((math.sqrt(found.lowest), found.mvm, seconds))
