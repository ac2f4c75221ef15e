"""Where the next stage of the descent runs. Serial, but it asks for gaps, which are collective.

On the smallest lattice it comes down to the target masses, and stays until the plaquette and the
gap have settled. It then repeats the field onto the next lattice, and stays again.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np

from lattice_mpi.errors import LatticeError
from lattice_mpi.measurements.gap import near_zero
from lattice_mpi.settings.model import Extents, Settings, shown_extents
from lattice_mpi.settings.tables import ensemble_keys
from lattice_mpi.statistics.drift import log_odds_of_drift
from lattice_mpi.storage.field import read_field_header
from lattice_mpi.storage.formats import read_header
from lattice_mpi.workflows.autotune import masses
from lattice_mpi.workflows.autotune.lattices import can_split, ladder
from lattice_mpi.workflows.autotune.plan import Leg, Start

# The gap on a leg's last field (None for `run.start`), on a lattice, of a species, at a mass.
Gaps = Callable[[str | None, Extents, int, float], float]

LEAST_VOLUME = 8**4  # below it, thermalising at the target takes seconds
# The least trajectories at the target masses. A repeated field needs them to forget its period. A
# smaller lattice gets as many as cost that on the target's, up to what a hot start needs.
STAY, _LONG_STAY = 30, 100
_STILL_FALLING = 2 / 3  # a gap that shrinks by this much has not settled
_TOO_SMALL = 0.5  # if repeating a field shrinks the gap by this much, the box held it open
_MOST_DEPARTURES = 2  # from the target masses; a gap that dips again and again merely fluctuates
_MOST_LEGS = 200


def read_start(settings: Settings) -> Start:
    def apart_from_masses(own: Settings) -> dict[str, object]:
        return {key: x for key, x in ensemble_keys(own).items() if not key.endswith(".mass")}

    if not isinstance(path := settings.run.start, Path):
        return Start()
    header = read_header(path, settings.lattice.extents)
    own = read_field_header(path).settings if header.format == "hdf5" else None
    if own is None or apart_from_masses(own) != apart_from_masses(settings):
        return Start(header.extents)
    return Start(header.extents, [species.mass for species in own.fermions])


class Route:
    """The way from `start` to the lattice and the masses of `settings`, on so many ranks."""

    def __init__(self, settings: Settings, start: Start, ranks: int, gaps: Gaps) -> None:
        self._settings, self._start, self._ranks, self._gaps = settings, start, ranks, gaps
        self.extents = settings.lattice.extents
        self.masses = [species.mass for species in settings.fermions]
        # A field with open boundaries cannot be repeated in time.
        shortest_time = self.extents[0] if settings.action.boundary.is_open else 1
        self._first_lattice = ladder(
            self.extents, ranks, start.extents or (shortest_time, 1, 1, 1)
        )[0]

    def is_worthwhile(self) -> bool:
        """Whether stages would gain anything over thermalising at the target."""
        is_vouched_for = self._start.extents and self._settings.run.thermalise is not None
        if is_vouched_for or math.prod(self.extents) < LEAST_VOLUME:
            return False
        is_light = any(mass < masses.HEAVY_MASS for mass in self.masses)
        is_there = self._start == Start(self.extents, self.masses)
        return self._first_lattice != self.extents or (is_light and not is_there)

    def lattice_after(self, extents: Extents) -> Extents:
        """The next larger lattice, or the target itself."""
        larger = (x for x in ladder(self.extents, self._ranks, extents) if x != extents)
        return next(larger, self.extents)

    def measure(self, legs: Sequence[Leg]) -> None:
        """Give the last leg, which has run, its gaps."""
        for leg in (leg for leg in legs[-1:] if leg.gaps is None):
            lattices = dict.fromkeys((leg.extents, self.lattice_after(leg.extents)))
            leg.gaps, *repeated = (
                [self._gaps(leg.name, extents, *each) for each in enumerate(leg.masses)]
                for extents in lattices
            )
            leg.repeated_gaps = repeated[0] if repeated else []

    def next_leg(self, legs: Sequence[Leg], has_failed: bool) -> Leg | None:
        """None at the end. Raises LatticeError if the target cannot be reached."""
        if not legs:
            return self._from_the_start(legs, self._first_lattice)
        last = legs[-1]
        here = [leg for leg in legs if leg.extents == last.extents]
        too_small = len(here) > 1 and not any(map(_is_large_enough, here[-2:]))
        if too_small or not can_split(last.extents, self._ranks):  # the ranks may have changed
            return self._go_up(legs)
        self._refuse_if_hopeless(legs)
        departures = sum(a.masses == self.masses != b.masses for a, b in pairwise(here))
        choose = partial(masses.next_mass, may_rise=departures < _MOST_DEPARTURES)
        lightest = last.masses if has_failed else self.masses  # first mend the steps
        gaps = self._each_species(last.name, last.extents)
        chosen = list(map(choose, gaps, last.masses, lightest, last.planned_gaps))
        if chosen == last.masses == self.masses and not has_failed and self._may_leave(legs):
            return None if last.extents == self.extents else self._go_up(legs)
        return self._leg(legs, last.name, last.extents, chosen)

    def warnings(self, legs: Sequence[Leg]) -> list[str]:
        """What a user should know of the last field."""
        last, found = legs[-1], []
        for place, gap_at in enumerate(self._each_species(last.name, last.extents)):
            mass, is_twisted = self.masses[place], self._settings.fermions[place].twisted_mass > 0
            if near_zero(np.array([lowest := gap_at(mass) ** 2])).any():
                found.append(
                    f"species {place + 1}: the lowest eigenvalue of D†D, {lowest:.2g}, is near "
                    "zero; expect spikes in ΔH"
                )
            elif not is_twisted and masses.is_beyond_critical(gap_at, mass):
                found.append(
                    f"species {place + 1}: the gap does not grow with the mass, so the mass "
                    f"{mass:g} may be at or beyond the critical one; measure the PCAC mass"
                )
        return found

    def _from_the_start(self, legs: Sequence[Leg], extents: Extents) -> Leg:
        start, gaps = self._start, self._each_species(None, extents)
        if start.extents is None:
            chosen = [max(mass, masses.HEAVY_MASS) for mass in self.masses]
        elif start.masses is not None and start.extents == extents:
            first = list(map(max, start.masses, self.masses))
            planned = [gap_at(mass) for gap_at, mass in zip(gaps, first, strict=True)]
            chosen = list(map(masses.next_mass, gaps, first, self.masses, planned))
        else:  # repeating a field moves its critical mass, so its own mass says little
            chosen = list(map(masses.first_mass, gaps, self.masses))
        return self._leg(legs, None, extents, chosen)

    def _go_up(self, legs: Sequence[Leg]) -> Leg:
        """Onto the next lattice, with the last field that was not in a small box's phase."""
        extents = self.lattice_after(legs[-1].extents)
        if source := next(filter(_is_large_enough, reversed(legs)), None):
            return self._leg(legs, source.name, extents, source.masses)
        return self._from_the_start(legs, extents)

    def _each_species(self, source: str | None, extents: Extents) -> list[masses.GapAt]:
        return [partial(self._gaps, source, extents, place) for place in range(len(self.masses))]

    def _may_leave(self, legs: Sequence[Leg]) -> bool:
        stay = last_stay(legs)
        if self._start == Start(self.extents) and len(stay) == len(legs):
            return True  # the field may be of this very ensemble, so only the steps were to find
        growth = math.prod(self.extents) / math.prod(legs[-1].extents)
        history, least = plaquettes(stay), min(_LONG_STAY, STAY * growth)
        pairs = zip(stay[-1].gaps or (), stay[len(stay) // 3].gaps or (), strict=True)
        is_falling = any(gap < _STILL_FALLING * before for gap, before in pairs)
        # Even odds for a drift suffice, since a false alarm costs only one stage. On the target
        # lattice the chain goes on watching the plaquette.
        drifts = growth > 1 and log_odds_of_drift(history[len(history) // 3 :]) > 0
        return len(history) >= least * (2 if is_falling or drifts else 1)

    def _leg(
        self, legs: Sequence[Leg], source: str | None, extents: Extents, chosen: list[float]
    ) -> Leg:
        gaps = [mass + 1.0 for mass in chosen]  # roughly so after a hot or cold start
        if source or self._start.extents:
            gaps = [self._gaps(source, extents, place, mass) for place, mass in enumerate(chosen)]
        return Leg(f"{len(legs) + 1:02d}-{shown_extents(extents)}", source, extents, chosen, gaps)

    def _refuse_if_hopeless(self, legs: Sequence[Leg]) -> None:
        last = legs[-1]
        for place, target in enumerate(self.masses):
            # One field alone may have a stray mode.
            found = [(leg.gaps[place], leg.masses[place]) for leg in legs[-2:] if leg.gaps]
            if len(found) == 2 and all(masses.is_closing(*each, target) for each in found):
                gap, mass = found[-1]
                raise LatticeError(
                    f"species {place + 1}: the gap is closing before the mass {target:g}. On "
                    f"{shown_extents(last.extents)} it is only {gap:.2g} at the mass {mass:.4g}, "
                    "so the target is probably beyond the critical mass. Choose a heavier one; or, "
                    "to go there regardless, give a field as run.start and set run.thermalise"
                )
        if len(legs) >= _MOST_LEGS:
            raise LatticeError(
                f"the descent has not ended after {len(legs)} stages, and is at the masses "
                f"{last.masses}; give its last field as run.start, and set run.thermalise"
            )


def last_stay(legs: Sequence[Leg]) -> list[Leg]:
    """The last legs, as far as they have one lattice and the same masses."""

    def is_there(leg: Leg) -> bool:
        return (leg.extents, leg.masses) == (legs[-1].extents, legs[-1].masses)

    return list(takewhile(is_there, reversed(legs)))[::-1]


def plaquettes(legs: Sequence[Leg]) -> list[float]:
    return [value for leg in legs for value in leg.plaquettes]


def _is_large_enough(leg: Leg) -> bool:
    pairs = zip(leg.gaps or (), leg.repeated_gaps, strict=False)  # there are none at the top
    return all(repeated >= _TOO_SMALL * gap for gap, repeated in pairs)
