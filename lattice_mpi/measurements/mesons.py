"""Meson correlators at zero momentum, from a point or from noisy walls. All calls are collective.

A source is one colour vector on each site of a time slice, put on each of the four spins in turn.
The species of one representation share their sources, and so also give the mesons of two species.

With open boundaries a source lies on the first or the last of the inner slices, and its correlators
run across those to the other end.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from lattice_mpi.backends.memory import read, write
from lattice_mpi.backends.program import Program, field_list
from lattice_mpi.errors import SolverError
from lattice_mpi.kernels.fermions.mesons import CHANNELS, meson_densities
from lattice_mpi.kernels.linear.vectors import place_scaled
from lattice_mpi.lattice.boundary import keep_slices, slice_sums
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.measurements.names import RADIUS, SMEARED, SMEARED_SOURCE, meson_prefix
from lattice_mpi.measurements.propagator import Propagator
from lattice_mpi.measurements.quark_smearing import QuarkSmearing
from lattice_mpi.measurements.subject import Quarks, Record, Subject
from lattice_mpi.theory.representations import Representation

_ACCURACY_IN_A_RUN = 1e-4
# The first solves count on no time slice holding less than this share of |source|².
_USUAL_FAINTEST_SLICE = 1e-6
# Rounding leaves a |residual|² of some 1e-30 times |solution|².
_TIGHTEST = 1e-27


@dataclass(frozen=True)
class Source:
    """A field of colour vectors, with a squared norm of `norm` over all ranks.

    `times` are the slices at each distance from it, the first being its own.
    """

    times: np.ndarray
    vectors: Field
    norm: float


def mesons(subject: Subject, places: Sequence[int]) -> tuple[Record, dict[int, SolverError]]:
    """Of the species at these places, which have one representation; and why any has none.

    Each channel is against the time from the source, and normalised as for a point source.
    """
    settings, species = subject.settings, subject.action.fermions
    matter = Representation(subject.gauge.group, species[places[0]].representation)
    sources = matter.dimension if settings.source == "origin" else settings.hits
    sources *= 2 if settings.smearing_radius else 1
    quarks = {place: _Columns(Quarks(subject, place), sources) for place in places}
    spinor = Space(subject.gauge.lattice, matter.spinor_reals).zeros()
    smearing = QuarkSmearing(subject, matter) if settings.smearing_radius else None
    found: dict[tuple[int, int, str], list[np.ndarray]] = defaultdict(list)
    failures: dict[int, SolverError] = {}

    def solve(source: Source) -> None:
        for place, columns in list(quarks.items()):
            try:
                columns.solve(spinor, source.times)
            except SolverError as error:
                failures[place] = error.with_traceback(None)
                del quarks[place]

    def contract(source: Source, kind: str) -> None:
        for first, second in combinations_with_replacement(quarks, 2):
            slices = _by_time_slice(subject, quarks[first].fields, quarks[second].fields)
            if subject.gauge.lattice.is_open and source.times[-1] < source.times[0]:
                slices[CHANNELS.index("c_ap")] *= -1  # it is odd in time
            found[first, second, kind].append(slices[:, source.times] / source.norm)

    make_sources = point_sources if settings.source == "origin" else wall_sources
    for source in make_sources(subject, matter.dimension):
        _put_on_spin(spinor, 0, source.vectors)
        solve(source)
        contract(source, "")
        if smearing:
            subject.mvm += smearing.smear(spinor, settings.smearing_radius)
            solve(source)
            contract(source, SMEARED_SOURCE)
            for field in (field for columns in quarks.values() for field in columns.fields):
                subject.mvm += smearing.smear(field, settings.smearing_radius)
            contract(source, SMEARED)
    record = {
        meson_prefix(first, second) + kind + name: matter.dimension * correlator
        for (first, second, kind), each in found.items()
        if first in quarks and second in quarks
        for name, correlator in zip(CHANNELS, np.mean(each, axis=0), strict=True)
        # A splitting enters the Ward identity of this current, which then gives no quark mass.
        if name != "c_ap" or not (species[first].epsilon or species[second].epsilon)
    }
    return record | ({RADIUS: settings.smearing_radius} if smearing else {}), failures


def point_sources(subject: Subject, colours: int) -> Iterator[Source]:
    """Each colour at the first site of the inner slices."""
    lattice, times = subject.gauge.lattice, np.array(subject.inner_slices)
    is_origin = lattice.global_sites == times[0] * math.prod(lattice.grid.extents[1:])
    vectors = Space(lattice, 2 * colours).zeros()
    for colour in range(colours):
        write(vectors.data, np.eye(2 * colours)[2 * colour, :, None] * is_origin[:, None])
        yield Source(times, vectors, 1.0)


def wall_sources(subject: Subject, colours: int) -> Iterator[Source]:
    """±1 ± i in each colour and site of a random time slice.

    Further hits are evenly spaced, or with open boundaries take the two ends in turn.
    """
    lattice, slices = subject.gauge.lattice, np.array(subject.inner_slices)
    field, hits = Space(lattice, 2 * colours).zeros(), subject.settings.hits
    chance = subject.noise.uniform("wall time")
    for hit in range(hits):
        if lattice.is_open:
            times = slices[:: (-1) ** (int(2 * chance) + hit)]
        else:
            times = np.roll(slices, -(int(len(slices) * chance) + hit * len(slices) // hits))
        subject.noise.fill_gaussian(field, f"wall {hit}", variance=1.0)
        write(field.data, np.sign(read(field.data)))
        keep_slices(field, range(times[0], times[0] + 1))
        yield Source(times, field, field.inner(field))


def _put_on_spin(spinor: Field, spin: int, source: Field) -> None:
    """Make one spin the colour vector that each site of `source` begins with, and the others 0."""
    space, reals = spinor.space, spinor.space.reals // 4
    spinor.assign()
    place = partial(place_scaled(space.layout.lanes, False).over, range(space.sites))
    sizes = {"reals": reals, "out_stride": space.reals, "source_stride": source.space.reals}
    out = spinor.data[0, spin * reals :]
    Program([place(0, out=out, source=source.data, factor=np.ones(1), **sizes)])()


class _Columns:
    """`fields` are the four spin columns of one species' S, on one source at a time."""

    def __init__(self, quarks: Quarks, sources: int) -> None:
        self._subject, self._propagator = quarks.subject, Propagator(quarks, 4 * sources)
        self.fields = [self._propagator.space.zeros() for _ in range(4)]
        self._accuracy = self._subject.settings.correlator_accuracy or _ACCURACY_IN_A_RUN
        usual = max(self._accuracy**2 * _USUAL_FAINTEST_SLICE, 1e3 * _TIGHTEST)
        self._tolerance = min(self._subject.solver_settings.tolerance, usual)

    def solve(self, source: Field, times: np.ndarray) -> None:
        """For the colour vectors on the first spin of `source`, and a correlator on these slices.

        A correlator falls exponentially, but a residual is spread over all times. So the solves go
        on until the residual is small beside the solution on its faintest time slice.
        """
        norm, guessed = source.inner(source), False
        while True:
            for spin, column in enumerate(self.fields):
                _put_on_spin(self._propagator.source, spin, source)
                self._propagator.solve(column, self._tolerance, guessed)
            shares = _by_time_slice(self._subject, self.fields, self.fields)[0] / (4 * norm)
            needed = max(self._accuracy**2 * shares[times].min(), _TIGHTEST * max(shares.sum(), 1))
            if self._tolerance <= 4 * needed:
                return
            self._tolerance, guessed = needed, True


def _by_time_slice(subject: Subject, first: list[Field], second: list[Field]) -> np.ndarray:
    """[channel, time]."""
    lattice = subject.gauge.lattice
    layout, densities = lattice.double, Space(lattice, len(CHANNELS)).zeros()
    contraction = meson_densities(layout.lanes).over(
        range(layout.sites),
        out=densities.data,
        first=field_list(field.data for field in first),
        second=field_list(field.data for field in second),
        colours=first[0].space.reals // 8,
    )
    Program([contraction])()
    return slice_sums(densities).T
