"""The time that a descent and the tuning after it still need. Serial."""

import math
from collections.abc import Sequence
from dataclasses import replace

from lattice_mpi.workflows.autotune.descent.journal import Outcome, Stage
from lattice_mpi.workflows.autotune.descent.route import STAGE_LENGTH, STAY, Route, plaquettes

_LATER_THERMALISATION = 20  # trajectories, between the descent and the tuning
# The gap is modelled as √(quark² + (_BOX / L)²), where `quark` falls as fast as the mass. The
# solves take a time in proportion to a power of it. Both numbers are from SU(2) at β = 2.2 on 8⁴.
_BOX, _ITERATION_POWER = 0.7, 0.7
_REMEMBERED = 3  # stages; a field that has just changed its mass has too wide a gap
_USUAL_SOLVING_SHARE = 0.4  # of a trajectory's time, at heavy masses


def with_pace(stage: Stage, seconds: float) -> Stage:
    """A stage that has only begun, as far as the time of one trajectory foretells it."""
    guess = Outcome([], 1.0, None, [], [], 0, 0, seconds, _USUAL_SOLVING_SHARE, stage.planned_gaps)
    return replace(stage, outcome=guess)


def seconds_ahead(route: Route, stages: Sequence[Stage], budget: int) -> float:
    """With `budget` tuned trajectories at the end. The last stage must have run a trajectory."""
    last, measured = stages[-1], stages[-1].measured
    # Var(ΔH) goes as V h⁴, so the steps go as the fourth root of the volume.
    growth = math.prod(route.extents) / math.prod(last.extents)
    pace = measured.pace * growth**1.25
    if route.masses:
        gap = min(_gap_at_target(route, stage) for stage in stages[-_REMEMBERED:])
        slowing = (max(min(measured.gaps), 1e-4) / max(gap, 1e-4)) ** _ITERATION_POWER
        pace *= 1 + measured.solving_share * (slowing - 1)
    here = max(STAGE_LENGTH, route.least_stay(last.extents) - len(plaquettes(route.stay(stages))))
    there = STAY * (growth > 1) + _LATER_THERMALISATION + budget
    return pace * (here / growth**1.25 + there)


def _gap_at_target(route: Route, stage: Stage) -> float:
    side, target_side = min(stage.extents), min(route.extents)
    found = []
    for gap, mass, target in zip(stage.measured.gaps, stage.masses, route.masses, strict=True):
        box = min(gap, _BOX / side)
        quark = max(0.0, math.sqrt(gap**2 - box**2) - (mass - target))
        found.append(math.hypot(quark, box * side / target_side))
    return min(found)
