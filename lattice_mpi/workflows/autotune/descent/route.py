"""Which stage a descent runs next, given those that it has run. Serial.

On the smallest lattice it comes down to the target masses, and stays until the plaquette and the
gap have settled. It then repeats the field onto the next lattice, and stays again.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import LatticeError
from lattice_mpi.measurements.gap import near_zero
from lattice_mpi.settings.model import Extents, Settings, shown_extents
from lattice_mpi.settings.tables import ensemble_keys
from lattice_mpi.statistics.drift import log_odds_of_drift
from lattice_mpi.storage.field import read_field_header
from lattice_mpi.storage.formats import read_header
from lattice_mpi.workflows.autotune.descent import masses, steps
from lattice_mpi.workflows.autotune.descent.journal import Journal, Stage, Start
from lattice_mpi.workflows.autotune.descent.lattices import can_split, ladder

# The gap on a stage's last field (None for `run.start`), on a lattice, of a species, at a mass.
Gaps = Callable[[str | None, Extents, int, float], float]

LEAST_VOLUME = 8**4  # below it, thermalising at the target takes seconds
STAGE_LENGTH = 10  # trajectories; enough to know the right step size to about 15%
# Trajectories without the Metropolis step: away from equilibrium ΔH has one sign, and grows with
# the volume. After a hot or cold start, and after any other change.
_FORCED_AT_FIRST, _FORCED = 5, 3
# The least trajectories at the target masses. A repeated field needs them to forget its period. A
# smaller lattice gets as many as cost `_SMALL_STAY` on the target's, up to `_LONG_STAY`: from a hot
# start, SU(2) at β = 2.2 takes 50 to 100.
STAY, _SMALL_STAY, _LONG_STAY = 30, 20, 100
_PATIENCE = 2  # the most, in units of the least; what follows the descent goes on thermalising
_STILL_FALLING = 2 / 3  # a gap that shrinks by this much has not settled
# A box is too small if repeating its field shrinks the gap by this much: the boundary then holds
# the gap open. The share is 0.25 for 4⁴ at β = 2.2 and m₀ = -0.75.
_TOO_SMALL = 0.5
_MOST_DEPARTURES = 2  # from the target masses; a gap that dips again and again merely fluctuates
_MOST_FAILURES_IN_A_ROW = 6  # by then the steps are 24 times as many, and are not the cause
_MOST_STAGES = 200


def read_start(settings: Settings) -> Start:
    """What the header of `run.start` says."""
    path = settings.run.start
    if not isinstance(path, Path):
        return Start(path)
    header = read_header(path, settings.lattice.extents)
    own = read_field_header(path).settings if header.format == "hdf5" else None
    is_ours = own is not None and _apart_from_masses(own) == _apart_from_masses(settings)
    known = [species.mass for species in own.fermions] if own and is_ours else None
    return Start(str(path.absolute()), header.extents, known)


class Route:
    """The way from `start` to the lattice and the masses of `settings`, on so many ranks."""

    def __init__(self, settings: Settings, start: Start, ranks: int, gaps: Gaps) -> None:
        self.settings, self._start, self._ranks, self._gaps = settings, start, ranks, gaps
        self.extents = settings.lattice.extents
        self.masses = [species.mass for species in settings.fermions]

    def is_worthwhile(self) -> bool:
        """Whether stages would gain anything over thermalising at the target."""
        start = self._start
        if math.prod(self.extents) < LEAST_VOLUME:
            return False
        if self._first_lattice() != self.extents:
            return True
        is_there = (start.extents, start.masses) == (self.extents, self.masses)
        return not is_there and any(mass < masses.HEAVY_MASS for mass in self.masses)

    def lattice_after(self, extents: Extents) -> Extents:
        """The next larger lattice, or the target itself."""
        larger = (x for x in ladder(self.extents, self._ranks, extents) if x != extents)
        return next(larger, self.extents)

    def next_stage(self, journal: Journal) -> Stage | None:
        """None at the end. Raises LatticeError if the target cannot be reached."""
        stages = journal.stages
        if not stages:
            return self._from_the_start(journal, self._first_lattice())
        last = stages[-1]
        here = [stage for stage in stages if stage.extents == last.extents]
        too_small = len(here) > 1 and not any(map(_is_large_enough, here[-2:]))
        if too_small or not can_split(last.extents, self._ranks):  # the ranks may have changed
            return self._go_up(journal)
        self._refuse_if_hopeless(stages)
        chosen = self._next_masses(here)
        if chosen == last.masses == self.masses and self._may_leave(stages):
            return None if last.extents == self.extents else self._go_up(journal)
        return self._stage(journal, last, last.extents, chosen)

    def stay(self, stages: Sequence[Stage]) -> list[Stage]:
        """The last stages, as far as they are on one lattice and at the target masses."""
        place = stages[-1].extents, self.masses
        return list(takewhile(lambda x: (x.extents, x.masses) == place, reversed(stages)))[::-1]

    def least_stay(self, extents: Extents) -> int:
        """The trajectories that a lattice gets at the target masses."""
        share = math.prod(extents) / math.prod(self.extents)
        return STAY if share == 1 else min(_LONG_STAY, round(_SMALL_STAY / share))

    def final_changes(self, stages: Sequence[Stage]) -> dict[str, Any]:
        """The run file's keys for the next run. Its outer steps are no longer than were tried."""
        last, tau = stages[-1], self.settings.integrator.tau
        counts = steps.next_steps(stages, last.extents, last.measured.gaps, tau, last.steps[0])
        # The gap varies by a factor of 2 between fields.
        gaps = np.median([x.measured.gaps for x in self.stay(stages)[-3:]], axis=0).tolist()
        return steps.algorithm_changes(self.settings.action, self._mu(last.masses, gaps), counts)

    def warnings(self, stages: Sequence[Stage]) -> list[str]:
        """What a user should know of the last field."""
        last, found = stages[-1], []
        for place, (mass, gap) in enumerate(zip(self.masses, last.measured.gaps, strict=True)):
            gap_at = partial(self._gaps, last.name, last.extents, place)
            is_twisted = self.settings.fermions[place].twisted_mass > 0  # and meant to be critical
            if near_zero(np.array([gap**2])).any():
                found.append(
                    f"species {place + 1}: the lowest eigenvalue of D†D, {gap**2:.2g}, is near "
                    "zero; expect spikes in ΔH"
                )
            elif not is_twisted and masses.is_beyond_critical(gap_at, mass):
                found.append(
                    f"species {place + 1}: the gap does not grow with the mass, so the mass "
                    f"{mass:g} may be at or beyond the critical one; measure the PCAC mass"
                )
        if _gap_is_falling(self.stay(stages)):
            found.append("the gap was still falling at the end of the descent")
        return found

    def _first_lattice(self) -> Extents:
        return ladder(self.extents, self._ranks, self._start.extents or (1, 1, 1, 1))[0]

    def _from_the_start(self, journal: Journal, extents: Extents) -> Stage:
        start = self._start
        if start.extents is None:
            chosen = [max(mass, masses.HEAVY_MASS) for mass in self.masses]
        elif start.masses is not None and start.extents == extents:
            chosen = [
                masses.next_mass(gap_at, max(mass, target), target, gap_at(max(mass, target)))
                for gap_at, mass, target in zip(
                    self._each_species(None, extents), start.masses, self.masses, strict=True
                )
            ]
        else:  # repeating a field moves its critical mass, so its own mass says little
            gaps = self._each_species(None, extents)
            chosen = list(map(masses.first_mass, gaps, self.masses))
        return self._stage(journal, None, extents, chosen)

    def _go_up(self, journal: Journal) -> Stage:
        """Onto the next lattice, with the last field that was not in a small box's phase."""
        extents = self.lattice_after(journal.stages[-1].extents)
        source = next(filter(_is_large_enough, reversed(journal.stages)), None)
        if source is None:
            return self._from_the_start(journal, extents)
        return self._stage(journal, source, extents, source.masses)

    def _next_masses(self, here: Sequence[Stage]) -> list[float]:
        last = here[-1]
        departures = sum(a.masses == self.masses != b.masses for a, b in pairwise(here))
        choose = partial(masses.next_mass, may_rise=departures < _MOST_DEPARTURES)
        gaps = self._each_species(last.name, last.extents)
        lightest = last.masses if last.measured.failure else self.masses  # first mend the steps
        return list(map(choose, gaps, last.masses, lightest, last.planned_gaps))

    def _each_species(self, source: str | None, extents: Extents) -> list[masses.GapAt]:
        return [partial(self._gaps, source, extents, place) for place in range(len(self.masses))]

    def _may_leave(self, stages: Sequence[Stage]) -> bool:
        last, stay = stages[-1], self.stay(stages)
        if last.measured.failure:
            return False
        is_unknown = (self._start.extents, self._start.masses) == (self.extents, None)
        if is_unknown and len(stay) == len(stages):
            return True  # the field may be of this very ensemble, so only the steps were to find
        done, least = len(plaquettes(stay)), self.least_stay(last.extents)
        # With no smaller lattice, waiting here saves nothing, so the plaquette is left to the next
        # run. It is only the steps that must not go out of date.
        is_direct = (
            self._start.extents in (None, self.extents) and stages[0].extents == self.extents
        )
        has_settled = not _gap_is_falling(stay) and (is_direct or _is_flat(plaquettes(stay)))
        return done >= _PATIENCE * least or (done >= least and has_settled)

    def _stage(
        self, journal: Journal, source: Stage | None, extents: Extents, chosen: list[float]
    ) -> Stage:
        stages, name = journal.stages, source.name if source else None
        if source is None and self._start.extents is None:
            gaps, forced = [mass + 1.0 for mass in chosen], _FORCED_AT_FIRST  # only roughly
        else:
            gaps = [self._gaps(name, extents, place, mass) for place, mass in enumerate(chosen)]
            forced = _FORCED
        length = STAGE_LENGTH
        if source and (source.extents, source.masses) == (extents, chosen):
            forced = _FORCED if source.measured.failure else 0
            # A long stay needs few changes of the steps, and should not fill many folders.
            done = len(plaquettes(self.stay(stages)))
            length *= 2 if done >= 4 * STAGE_LENGTH else 1
        if stages:
            counts = steps.next_steps(stages, extents, gaps, self.settings.integrator.tau)
        else:
            counts = steps.first_steps(self.settings, extents)
        folder, mu = f"{journal.named + 1:02d}-{shown_extents(extents)}", self._mu(chosen, gaps)
        return Stage(folder, name, extents, list(chosen), gaps, mu, counts, length, forced)

    def _mu(self, chosen: list[float], gaps: list[float]) -> list[list[float]]:
        action = self.settings.action
        return [
            steps.hasenbusch_masses(replace(species, mass=mass), gap, action.even_odd)
            for species, mass, gap in zip(action.fermions, chosen, gaps, strict=True)
        ]

    def _refuse_if_hopeless(self, stages: Sequence[Stage]) -> None:
        last = stages[-1]
        for place, target in enumerate(self.masses):
            # One field alone may have a stray mode.
            found = [(stage.measured.gaps[place], stage.masses[place]) for stage in stages[-2:]]
            if len(found) == 2 and all(masses.is_closing(*each, target) for each in found):
                gap, mass = found[-1]
                raise LatticeError(
                    f"species {place + 1}: the gap is closing before the mass {target:g}. On "
                    f"{shown_extents(last.extents)} it is only {gap:.2g} at the mass {mass:.4g}, "
                    "so the target is probably beyond the critical mass. Choose a heavier one; or, "
                    "to go there regardless, give a field as run.start and set run.thermalise"
                )
        failures = list(takewhile(lambda stage: stage.measured.failure, reversed(stages)))
        if len(failures) >= _MOST_FAILURES_IN_A_ROW:
            raise LatticeError(
                f"{len(failures)} stages of the descent failed in a row, the last even with steps "
                f"{last.steps} ({last.measured.failure}); run `lattice-mpi check` on these settings"
            )
        if len(stages) >= _MOST_STAGES:
            raise LatticeError(
                f"the descent has not ended after {len(stages)} stages, and is at the masses "
                f"{last.masses}; give its last field as run.start, and set run.thermalise"
            )


def plaquettes(stages: Sequence[Stage]) -> list[float]:
    """Their joint history."""
    return [value for stage in stages for value in stage.measured.plaquettes]


def _is_large_enough(stage: Stage) -> bool:
    pairs = zip(stage.measured.gaps, stage.measured.repeated_gaps, strict=False)  # none at the top
    return all(repeated >= _TOO_SMALL * gap for gap, repeated in pairs)


def _gap_is_falling(stay: Sequence[Stage]) -> bool:
    earlier, now = stay[len(stay) // 3].measured.gaps, stay[-1].measured.gaps
    return any(gap < _STILL_FALLING * before for gap, before in zip(now, earlier, strict=True))


def _is_flat(history: list[float]) -> bool:
    """In its last two thirds. Even odds for a drift suffice: a false alarm costs only one stage."""
    return log_odds_of_drift(history[len(history) // 3 :]) < 0


def _apart_from_masses(settings: Settings) -> dict[str, object]:
    return {
        key: value for key, value in ensemble_keys(settings).items() if not key.endswith(".mass")
    }
