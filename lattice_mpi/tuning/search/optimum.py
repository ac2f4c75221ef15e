"""The cheapest point of one arrangement, under a floor on the acceptance. Serial.

A coarse grid over the Hasenbusch masses and the steps finds the promising steps. From each of
these a descent refines the masses, α and the steps in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from lattice_mpi.settings.model import PAPER_ALPHA
from lattice_mpi.statistics.replicas import CENTRAL
from lattice_mpi.tuning.data.point import Arrangement, Point
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.paper import Values

OUTER_STEPS = (*range(1, 11), 12, 14, 17, 20, 24, 29, 35, 42, 50, 64, 80, 100, 140, 200)
MIDDLE_STEPS = (1, 2, 3, 4, 6, 9)
INNER_STEPS = (1, 2, 3, 4, 5, 7, 10, 14, 20, 30)
ALPHAS = np.array([PAPER_ALPHA, *np.arange(160, 211, 2) / 1000])
COARSE_MASSES = {1: 32, 2: 12}  # grid points for so many Hasenbusch masses; 8 beyond
STARTS = 5

Region = Callable[[Point], Values]  # whether a point, or each of a grid of them, may be chosen


@dataclass(frozen=True)
class SearchSpace:
    """The points of one arrangement among which to search.

    Attributes
    ----------
    mu
        The values that each Hasenbusch mass may take.
    steps
        The steps that are fixed, by level.
    alpha
        Each level's α, or None where it is free.
    """

    arrangement: Arrangement
    mu: tuple[np.ndarray, ...]
    steps: dict[int, int]
    alpha: tuple[float | None, ...]


class Search:
    """Minimises a model's cost over a space."""

    def __init__(
        self, model: Model, space: SearchSpace, min_acceptance: float, region: Region | None = None
    ) -> None:
        self.model, self.space, self.min_acceptance = model, space, min_acceptance
        self._region = region

    def cost(self, point: Point) -> Values:
        """The cost; infinite where the acceptance is too low, or cannot be relied on."""
        prediction = self.model.predict(point)
        allowed = prediction.acceptance >= self.min_acceptance
        if self.min_acceptance:
            allowed = allowed & self.model.is_stable(point)
        if self._region:
            allowed = allowed & self._region(point)
        return np.where(allowed, prediction.cost, np.inf)

    def best(self) -> Point | None:
        """The cheapest point; None if none reaches the acceptance."""
        masses = self._coarse_masses()
        grid = self.grid(masses)
        costs = self._costs(grid, len(masses))
        flat = costs.min(axis=0).ravel()
        found = []
        for place in np.argsort(flat)[:STARTS]:
            if np.isfinite(flat[place]):
                steps = np.unravel_index(place, costs.shape[1:])
                index = (np.argmin(costs[(slice(None), *steps)]), *steps)
                found.append(self._descend(_pick(grid, costs.shape, index)))
        return min(found, key=self.cost, default=None)

    def profile(self, point: Point, which: int) -> tuple[np.ndarray, np.ndarray]:
        """Values of one Hasenbusch mass, and the cost at each with the best steps."""
        values = self._allowed(point, which)
        values = np.union1d(values[:: max(1, values.size // 60)], point.mu[which])
        masses = np.tile(np.array(point.mu, dtype=float), (values.size, 1))
        masses[:, which] = values
        costs = self._costs(self.grid(masses, point), values.size).reshape(values.size, -1)
        own_steps = self.cost(_with(point, "mu", which, values))
        return values, np.minimum(costs.min(axis=1), own_steps)

    def other_steps(self, point: Point, reach: float) -> list[Point]:
        """Each other set of steps that costs less than `reach` times `point`, cheapest first."""
        masses = self._coarse_masses()
        if point.mu:
            masses = np.vstack([masses, point.mu])
        grid = self.grid(masses, point)
        costs = self._costs(grid, len(masses))
        found = [
            _pick(grid, costs.shape, (np.argmin(costs[(slice(None), *steps)]), *steps))
            for steps in np.argwhere(costs.min(axis=0) < reach * self.cost(point))
        ]
        return sorted((other for other in found if other.steps != point.steps), key=self.cost)

    def grid(self, masses: np.ndarray, near: Point | None = None) -> Point:
        """Rows of Hasenbusch masses along the first axis, and each level's steps along another."""
        space, depth = self.space, len(self.space.alpha)
        ladders: list[Values] = [MIDDLE_STEPS[: 6 if depth < 5 else 3]] * depth
        ladders[-1], ladders[0] = INNER_STEPS, OUTER_STEPS
        for level in range(depth):
            if level in space.steps:
                ladders[level] = [space.steps[level]]
            elif near is not None:
                ladders[level] = np.union1d(ladders[level], _around(near.steps[level]))
        rows, *steps = np.ix_(np.arange(len(masses)), *ladders)
        alpha = tuple(ALPHAS[0] if alpha is None else alpha for alpha in space.alpha)
        mu = tuple(column[rows] for column in masses.T)
        point = Point(
            space.arrangement, self.model.mass, mu, tuple(steps), alpha, self.model.theory.tau
        )
        return self._each_levels_alpha(point)

    def _costs(self, grid: Point, rows: int) -> np.ndarray:
        return np.broadcast_to(self.cost(grid), (rows, *(steps.size for steps in grid.steps)))

    def _coarse_masses(self) -> np.ndarray:
        choices = self.space.mu
        if all(values.size == 1 for values in choices):
            return np.array([[values[0] for values in choices]])
        count = max(COARSE_MASSES.get(len(choices), 8), len(choices))
        places = np.unique(np.linspace(0, choices[0].size - 1, count).round().astype(int))
        return np.array(list(combinations(choices[0][places], len(choices))))

    def _each_levels_alpha(self, point: Point) -> Point:
        """Give each free α the value that is best for its level alone."""
        alpha = list(point.alpha)
        for index, level in enumerate(self.model.levels(point)):
            if self.space.alpha[index] is None:
                trials = ALPHAS[::3].reshape(-1, *[1] * np.ndim(level.step))
                variances = self.model.energy.variance([replace(level, alpha=trials)], CENTRAL)
                alpha[index] = trials.ravel()[np.argmin(variances, axis=0)]
        return replace(point, alpha=tuple(alpha))

    def _allowed(self, point: Point, which: int) -> np.ndarray:
        bounds, values = (0.0, *point.mu, np.inf), self.space.mu[which]
        return values[(values > bounds[which]) & (values < bounds[which + 2])]

    def _descend(self, point: Point) -> Point:
        for _ in range(30):
            before = self.cost(point)
            for level, alpha in enumerate(self.space.alpha):
                if alpha is None:
                    point = self._best_of(point, "alpha", level, ALPHAS)
            for which in range(len(point.mu)):
                point = self._best_of(point, "mu", which, self._allowed(point, which))
            point = self._best_neighbour(point)
            if self.cost(point) > before * (1 - 1e-4):
                break
        return point

    def _best_of(self, point: Point, name: str, index: int, values: np.ndarray) -> Point:
        costs = np.broadcast_to(self.cost(_with(point, name, index, values)), values.shape)
        return _with(point, name, index, float(values[np.argmin(costs)]))

    def _best_neighbour(self, point: Point) -> Point:
        """Try nearby steps, each with every value of the heaviest Hasenbusch mass."""
        choices = [
            [steps] if level in self.space.steps else _around(steps)
            for level, steps in enumerate(point.steps)
        ]
        grid = replace(point, steps=tuple(np.array(list(product(*choices))).T))
        if point.mu:
            grid = _with(grid, "mu", -1, self._allowed(point, len(point.mu) - 1)[:, None])
        costs = self.cost(grid)
        return _pick(grid, costs.shape, np.unravel_index(np.argmin(costs), costs.shape))


def _around(steps: int) -> range:
    return range(max(steps - 1, 1), steps + 2)


def _with(point: Point, name: str, index: int, value: Values) -> Point:
    values = list(getattr(point, name))
    values[index] = value
    return replace(point, **{name: tuple(values)})  # type: ignore[arg-type]


def _pick(grid: Point, shape: tuple[int, ...], index: tuple[Values, ...]) -> Point:
    mu, steps, alpha = (
        tuple(np.broadcast_to(values, shape)[index].item() for values in group)
        for group in (grid.mu, grid.steps, grid.alpha)
    )
    return replace(grid, mu=mu, steps=steps, alpha=alpha)
