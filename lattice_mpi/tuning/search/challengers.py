"""Points that the fit does not pick, but cannot rule out either. Serial.

The fit knows a set-up that never ran only from a probe and its priors, and the search keeps close
to the steps that did run. Left alone, the two would never find that a simpler set-up is cheaper.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from lattice_mpi.settings.model import Scheme
from lattice_mpi.statistics.replicas import EVERY, noise
from lattice_mpi.tuning.data.point import Arrangement, Point
from lattice_mpi.tuning.data.theory import Splitting
from lattice_mpi.tuning.model.model import Prediction
from lattice_mpi.tuning.paper import Values
from lattice_mpi.tuning.search import moves, space
from lattice_mpi.tuning.search.optimum import Search
from lattice_mpi.tuning.search.tuner import Tuning

FOURTH_ORDER: tuple[Scheme, ...] = ("force-gradient", "omf4")
LEAST_CHANCE = 0.1  # of being the cheaper one
# The added error of log Var(ΔH) for a splitting that never ran. As Var(ΔH) goes with h⁴ or faster,
# two of these are a factor of 2 in the step size.
_DOUBT = math.log(4)


class Challengers:
    """Those of a tuning's optimum. `tried` are the points that ran, whether or not they failed."""

    def __init__(self, tuning: Tuning, min_acceptance: float, tried: Sequence[Point]) -> None:
        self._tuning, self._model, self._floor = tuning, tuning.model, min_acceptance
        self._tried = tried
        self._to_beat = self._model.predict(tuning.point, EVERY).cost

    def simplest(self, species: Collection[int], may_drop_masses: bool) -> Point | None:
        """The likeliest with no Hasenbusch mass for these species, or with one, in usual levels."""
        model, own = self._model, self._tuning.point.arrangement
        paired = [x for x in species if model.theory.fermions[x].pairs]
        arrangements = []
        for masses in (0, 1) if may_drop_masses else (1,):
            splittings = list(own.splittings)
            for place in paired:
                kind = model.theory.fermions[place].hasenbusch if masses else "mass"
                splittings[place] = Splitting(masses, kind, splittings[place].poles)
            arrangements.append(Arrangement.usual(model.theory, splittings))
        known = [x for x in arrangements if model.covers(x) and not self._has_run(x)]
        return self._likeliest(
            self._affordable(x) for x in known if space.can_fit_mu(model, x, model.theory.tuned)
        )

    def nearby(self, may_change_order: bool, must_be_likely: bool) -> Point | None:
        """The likeliest with fewer outer steps, or with a scheme that has not run yet."""
        point, points = self._tuning.point, []
        own, coarser = point.arrangement, point.steps[0] - 1
        if coarser and self._has_run(own, coarser + 1) and not self._has_run(own, coarser):
            points.append(self._affordable(own, coarser))
        used = {scheme for other in self._tried for scheme in other.arrangement.scheme}
        new = [x for x in FOURTH_ORDER if may_change_order and x not in used]
        points += map(self._affordable, moves.other_schemes(own, new))
        return self._likeliest(points, 0.5 if must_be_likely else LEAST_CHANCE)

    def _has_run(self, arrangement: Arrangement, most_steps: float = math.inf) -> bool:
        """Whether its splitting ran, with its outermost scheme and at most so many steps."""
        return any(
            (x.arrangement.splittings, x.arrangement.scheme[0])
            == (arrangement.splittings, arrangement.scheme[0])
            and x.steps[0] <= most_steps
            for x in self._tried
        )

    def _affordable(self, arrangement: Arrangement, steps: int | None = None) -> Point | None:
        """Its best point that would win at an ordinary acceptance, whatever the fit expects.

        The work is known far better than ΔH. If this point fails, so would the coarser ones.
        """
        model, points = self._model, self._tuning.explorer.search(arrangement).space
        most = self._to_beat[0] * (1 + self._floor) / 2

        def is_affordable(point: Point) -> Values:
            return model.predict_work(point) <= most

        points = replace(points, steps=points.steps | {0: steps}) if steps else points
        return Search(model, points, 0.0, is_affordable).best(thorough=False)

    def _likeliest(
        self, points: Iterable[Point | None], least: float = LEAST_CHANCE
    ) -> Point | None:
        chances = [(self._chance(point), point) for point in points if point]
        chance, point = max(chances, key=lambda pair: pair[0], default=(0.0, None))
        return point if chance >= least else None

    def _chance(self, point: Point) -> float:
        """The share of the replicas in which it keeps the acceptance, and is cheaper."""
        found = self._model.predict(point, EVERY)
        if all(x.arrangement.splittings != point.arrangement.splittings for x in self._tried):
            doubt = np.exp(_DOUBT * noise(np.random.default_rng(2), 1)[0])
            found = Prediction(found.var_delta_h * doubt, found.work)
        return float(np.mean((found.acceptance >= self._floor) & (found.cost < self._to_beat)))
