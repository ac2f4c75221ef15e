"""The first stages of `autotune`'s chain, which finish thermalising it at the target. Serial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lattice_mpi.errors import LatticeError
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import changed
from lattice_mpi.statistics.drift import drifts
from lattice_mpi.statistics.thermalisation import thermalisation
from lattice_mpi.storage.reader import read_run
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.results.run_file import point_changes
from lattice_mpi.workflows.autotune.descent.journal import Arrival
from lattice_mpi.workflows.autotune.descent.steps import cautious_steps
from lattice_mpi.workflows.autotune.plan import Plan, TuningStage, with_more_steps

CHUNK = 20  # trajectories between looks at the thermalisation
LONGEST_THERMALISATION = 3000
SAFE_MU = 0.3  # the Hasenbusch mass while thermalising; the paper's optimum is near it
WASTEFUL_ACCEPTANCE = 0.95  # above it, thermalisation gives back steps that it had added


def first_point(
    settings: Settings,
    theory: Theory,
    varied: Sequence[int],
    mu: Sequence[float],
    arrival: Arrival | None,
) -> Point:
    """Where a descent has ended, if that changes only the `varied` species; else a cautious one."""
    paired = [place for place, species in enumerate(theory.fermions) if species.pairs]
    if arrival and set(paired) <= set(varied):
        return Point.of_settings(changed(settings, arrival.changes), theory.tuned)
    safe = (min(filter(None, mu), key=lambda value: abs(value - SAFE_MU)),)
    fermions = tuple(
        replace(species, mu=safe) if place in varied and place in paired else species
        for place, species in enumerate(theory.fermions)
    )
    point = Point.of_theory(replace(theory, fermions=fermions))
    steps = cautious_steps(settings, settings.lattice.extents, len(point.steps), gauge_steps=3)
    return replace(point, steps=tuple(steps))


@dataclass(frozen=True)
class Thermalisation:
    """Runs `chain` from the point `start`, and at smaller steps while the acceptance is low."""

    settings: Settings
    theory: Theory
    chain: Path
    start: Point
    arrival: Arrival | None

    def next_stage(self, plan: Plan) -> TuningStage | None:
        """None once the chain is thermalised, which it then notes in the plan."""
        stated, is_field = self.settings.run.thermalise, isinstance(self.settings.run.start, Path)
        stated = stated if stated or is_field else None
        if not plan.stages:
            first = CHUNK if is_field else 2 * CHUNK
            until = first if stated is None else min(stated, first)
            return TuningStage("thermalise", until, point_changes(self.start, self.theory))
        last = plan.stages[-1]
        until, changes = last.until + CHUNK, last.changes
        if last.until:
            recent = read_run(self.chain).stretches[-1].columns["delta_h"][-CHUNK // 2 :]
            acceptance = acceptance_probabilities(recent).mean()
            if acceptance < 0.5:
                changes = with_more_steps(changes, 1.5)
            elif stated is None and self._is_flat(CHUNK if is_field else 3 * CHUNK):
                stated = last.until
            elif acceptance > WASTEFUL_ACCEPTANCE:
                fewer = with_more_steps(changes, 1 / 1.5)
                changes = fewer if fewer["integrator.steps"][0] >= self.start.steps[0] else changes
        if stated is not None and last.until >= stated:
            plan.thermalised = last.until
            return None
        if stated is None and last.until >= LONGEST_THERMALISATION:
            raise LatticeError(
                f"the plaquette in {self.chain} still drifts after {last.until} trajectories; "
                "look at it, and start from its last field with run.thermalise set"
            )
        return TuningStage("thermalise", min(until, stated or until), changes)

    def drifted(self, plan: Plan) -> bool:
        """Whether the plaquette still drifted in trajectories that counted as thermalised."""
        return drifts(self._plaquettes()[plan.thermalised or 0 :])

    def _plaquettes(self) -> np.ndarray:
        stretches = read_run(self.chain).stretches
        return np.concatenate([stretch.columns["plaquette"] for stretch in stretches])

    def _is_flat(self, least: int) -> bool:
        """Whether the second half of the history at the target is flat, and long enough to tell."""
        history = np.append(self.arrival.plaquettes if self.arrival else [], self._plaquettes())
        late = history[history.size // 2 :]
        return history.size >= least and all(
            thermalisation(x) <= x.size / 2 for x in (history, late)
        )
