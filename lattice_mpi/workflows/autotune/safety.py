"""What keeps `autotune` on the safe side of the integrator's instability. Serial.

The model predicts its onset only to about 10% in the step size. So a stage may
be only a little coarser than one that ran well. One that fails is left at once, and rules out all
that are like it.
"""

import math
from collections.abc import Sequence

import numpy as np

from lattice_mpi.settings.model import Scheme
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.point import OMELYAN, Point
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.paper import Values

FAILING_VARIANCE = 8  # times the Var(ΔH) that was asked for; 0.75 is then an acceptance of 0.37
PATIENCE = 2.9  # hopeless trajectories, so that the third in a row ends a stage
# Factors on the outermost step size, at equal force.
REACH = 1.5  # beyond the coarsest that ran well; enough to go from three steps to two
CLEARANCE = 1.2  # below the finest that failed


class Watch:
    """Says when a stage's acceptance is too low, by Page's cumulative sum (Biometrika 41, 100)."""

    def __init__(self, min_acceptance: float) -> None:
        variance = FAILING_VARIANCE * paper.var_delta_h_at(min_acceptance)
        self._failing_rate = float(paper.acceptance(variance))
        self._shortfall = 0.0
        self.has_failed = False

    def add(self, delta_h: float) -> None:
        """Count the next trajectory that had a Metropolis step."""
        # Not the estimate that averages over ΔH's sign, which holds only in equilibrium.
        chance = math.exp(-max(delta_h, 0.0)) if math.isfinite(delta_h) else 0.0
        self._shortfall = max(0.0, self._shortfall + self._failing_rate - chance)
        self.has_failed |= self._shortfall > PATIENCE * self._failing_rate


class TrustRegion:
    """The points that are not much coarser than one that ran well, and clear of all that failed.

    Only the outermost level counts: it has the lightest mass, and fails first. A scheme of fourth
    order is at least as stable as Omelyan's: it may go where that ran well, and that may not go
    where it failed. A failure says little of other forces than its own.
    """

    def __init__(self, model: Model, sound: Sequence[Point], failed: Sequence[Point]) -> None:
        self._model = model
        self._sound = [(point, self._coarseness(point)) for point in sound]
        self._failed = [(point, self._coarseness(point)) for point in failed]

    def __call__(self, point: Point) -> Values:
        """Whether a point, or each of a grid of them, is in the region."""
        coarseness, scheme = self._coarseness(point), point.arrangement.scheme[0]
        known = max((bound for _, bound in _in(self._sound, scheme, OMELYAN)), default=0.0)
        inside = coarseness <= REACH * known * (1 + 1e-9)
        for failed, bound in self._failed if scheme == OMELYAN else _in(self._failed, scheme):
            if _outermost(failed) == _outermost(point):
                inside = inside & (CLEARANCE * coarseness <= bound)
                inside = inside & (point.steps[0] > failed.steps[0])
        return inside

    def _coarseness(self, point: Point) -> Values:
        """h √|F|. Its square is how far one kick moves a link within the next step."""
        outer = [term for term in self._model.terms(point) if term.level == 0]
        return outer[0].step * np.power(sum(map(self._model.mean_square, outer)), 1 / 4)


def _in(runs: list[tuple[Point, Values]], *schemes: Scheme) -> list[tuple[Point, Values]]:
    return [(point, bound) for point, bound in runs if point.arrangement.scheme[0] in schemes]


def _outermost(point: Point) -> list[str]:
    return [force.family for force in point.arrangement.on(0)]
