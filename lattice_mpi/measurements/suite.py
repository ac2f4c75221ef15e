"""All measurements on one field, as one record. `Measurer.measure` is collective.

A measurement is a function from a `Subject`, or from one species' `Quarks`, to named numbers. To
add one, list it below.
"""

import gc
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.measurements.flow import flow
from lattice_mpi.measurements.loops import polyakov_loops, small_loops, smeared_plaquette
from lattice_mpi.measurements.mesons import mesons
from lattice_mpi.measurements.sign import determinant_sign
from lattice_mpi.measurements.spectrum import eigenvalues
from lattice_mpi.measurements.subject import Quarks, Record, Subject
from lattice_mpi.settings.model import Settings

OF_THE_LINKS = (small_loops, polyakov_loops, flow)
OF_EACH_SPECIES = (smeared_plaquette, mesons, eigenvalues)


class Measurer:
    """Measures the present links of `gauge`, leaves them untouched, and keeps no field.

    Attributes
    ----------
    failures
        Why the last record lacks what it lacks: a sentence for each measurement that failed.
    """

    def __init__(self, gauge: GaugeField, settings: Settings) -> None:
        self._gauge, self._settings = gauge, settings
        self.failures: list[str] = []

    def measure(
        self, trajectory: int, interrupt: Callable[[], None] | None = None
    ) -> dict[str, np.ndarray]:
        """The record, equal on all ranks. `trajectory` and `run.seed` choose the noise.

        `interrupt` is called on all ranks between flow steps and solves, and may raise.
        """
        places = range(len(self._settings.fermions))
        return self._record(trajectory, interrupt, OF_THE_LINKS, OF_EACH_SPECIES, places)

    def signs(
        self, trajectory: int, interrupt: Callable[[], None] | None = None
    ) -> dict[str, np.ndarray]:
        """The same for each determinant's sign that can be negative; NaN if it is not found."""
        places = self._settings.signed_species
        unknown = {f"fermions/{place}/determinant_sign": np.array(math.nan) for place in places}
        return unknown | self._record(trajectory, interrupt, (), [determinant_sign], places)

    def _record(
        self,
        trajectory: int,
        interrupt: Callable[[], None] | None,
        of_the_links: Iterable[Callable[[Subject], Record]],
        of_species: Iterable[Callable[[Quarks], Record]],
        places: Iterable[int],
    ) -> dict[str, np.ndarray]:
        started, self.failures = time.perf_counter(), []
        with _leaving_no_fields():
            subject = Subject(self._gauge, self._settings, trajectory, interrupt or (lambda: None))
            record = self._take(of_the_links, subject, "")
            for place in places:
                species, whose = self._settings.fermions[place], f" of species {place + 1}"
                found = self._take(of_species, Quarks(subject, species), whose)
                record |= {f"fermions/{place}/{name}": value for name, value in found.items()}
            record |= {"mvm": subject.mvm, "failed": len(self.failures)}
            del subject
        record["seconds"] = self._gauge.lattice.grid.comm.bcast(time.perf_counter() - started)
        return {name: np.array(value, dtype=np.float64) for name, value in record.items()}

    def _take(
        self, measurements: Iterable[Callable[[Any], Record]], given: Subject | Quarks, whose: str
    ) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for measurement in measurements:
            try:
                record |= measurement(given)
            except SolverError as error:
                self.failures.append(f"no {measurement.__name__}{whose}: {error}")
            gc.collect(generation=0)  # so that only the largest measurement sets the peak
        return record


@contextmanager
def _leaving_no_fields() -> Iterator[None]:
    """Free all that the block makes, although fields and their spaces refer to each other.

    With the collector off it all stays young. A full collection would take a tenth of a second.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.collect(generation=1)
        if was_enabled:
            gc.enable()
