"""All measurements on one field, as one record. `Measurer.measure` is collective.

A measurement is a function from a `Subject`, or from one species' `Quarks`, to named numbers. To
add one, list it below.
"""

import gc
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.measurements.condensate import condensate
from lattice_mpi.measurements.configuration import users_observable
from lattice_mpi.measurements.flow import flow
from lattice_mpi.measurements.loops import polyakov_loops, small_loops, smeared_plaquette
from lattice_mpi.measurements.mesons import mesons
from lattice_mpi.measurements.registry import OBSERVABLES
from lattice_mpi.measurements.reweighting import rational_factor, twisted_mass_factor
from lattice_mpi.measurements.sign import determinant_sign
from lattice_mpi.measurements.spectrum import eigenvalues
from lattice_mpi.measurements.subject import Quarks, Record, Subject
from lattice_mpi.settings.model import Settings
from lattice_mpi.storage.records import RATIONAL_FACTOR, TWISTED_FACTOR

OF_THE_LINKS = (small_loops, polyakov_loops, flow)
OF_EACH_SPECIES = (smeared_plaquette, condensate, eigenvalues)


class Measurer:
    """Measures the present links of `gauge`, leaves them untouched, and keeps no field.

    `state` is that of the Markov chain that made them, if it is at hand.

    Attributes
    ----------
    failures
        Why the last record lacks what it lacks: a sentence for each measurement that failed.
    """

    def __init__(
        self, gauge: GaugeField, settings: Settings, state: Mapping[str, float] | None = None
    ) -> None:
        self._gauge, self._settings, self._state = gauge, settings, state
        self.failures: list[str] = []

    def measure(
        self, trajectory: int, interrupt: Callable[[], None] | None = None
    ) -> dict[str, np.ndarray]:
        """The record, equal on all ranks. `trajectory` and `run.seed` choose the noise.

        `interrupt` is called on all ranks between flow steps and solves, and may raise.
        """

        def take(subject: Subject) -> dict[str, Any]:
            record = self._take(OF_THE_LINKS, subject, "")
            for places in self._settings.kindred_species if subject.settings.mesons else ():
                record |= self._mesons(subject, places)
            record |= self._of_species(
                subject, OF_EACH_SPECIES, range(len(self._settings.fermions))
            )
            for name in OBSERVABLES:
                own = partial(users_observable, name=name)
                record |= self._attempt(own, subject, f"observable {name}")
            return record

        return self._record(trajectory, interrupt, take)

    def weights(
        self, trajectory: int, interrupt: Callable[[], None] | None = None
    ) -> dict[str, np.ndarray]:
        """The same for each sign and factor that averages need; NaN if it is not found."""
        settings = self._settings
        needed = (
            (determinant_sign, "determinant_sign", settings.signed_species),
            (twisted_mass_factor, TWISTED_FACTOR, settings.regulated_species),
            (rational_factor, RATIONAL_FACTOR, settings.corrected_species),
        )

        def take(subject: Subject) -> dict[str, Any]:
            record: dict[str, Any] = {}
            for measurement, name, places in needed:
                record |= {f"fermions/{place}/{name}": math.nan for place in places}
                record |= self._of_species(subject, [measurement], places)
            return record

        return self._record(trajectory, interrupt, take)

    def _record(
        self,
        trajectory: int,
        interrupt: Callable[[], None] | None,
        take: Callable[[Subject], dict[str, Any]],
    ) -> dict[str, np.ndarray]:
        started, self.failures = time.perf_counter(), []
        with _leaving_no_fields():
            subject = Subject(
                self._gauge, self._settings, trajectory, interrupt or (lambda: None), self._state
            )
            record = take(subject)
            record |= {"mvm": subject.mvm, "failed": len(self.failures)}
            del subject
        record["seconds"] = self._gauge.lattice.grid.comm.bcast(time.perf_counter() - started)
        return {name: np.array(value, dtype=np.float64) for name, value in record.items()}

    def _mesons(self, subject: Subject, places: list[int]) -> Record:
        record, failures = mesons(subject, places)
        self.failures += [f"no mesons of species {i + 1}: {x}" for i, x in sorted(failures.items())]
        gc.collect(generation=0)
        return record

    def _of_species(
        self,
        subject: Subject,
        measurements: Iterable[Callable[[Quarks], Record]],
        places: Iterable[int],
    ) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for place in places:
            quarks = Quarks(subject, place)
            found = self._take(measurements, quarks, f" of species {place + 1}")
            record |= {f"fermions/{place}/{name}": value for name, value in found.items()}
        return record

    def _take(
        self, measurements: Iterable[Callable[[Any], Record]], given: Subject | Quarks, whose: str
    ) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for measurement in measurements:
            record |= self._attempt(measurement, given, measurement.__name__ + whose)
        return record

    def _attempt(self, measurement: Callable[[Any], Record], given: object, name: str) -> Record:
        try:
            return measurement(given)
        except SolverError as error:
            self.failures.append(f"no {name}: {error}")
            return {}
        finally:
            gc.collect(generation=0)  # so that only the largest measurement sets the peak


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
