"""The cheapest point of one arrangement, under a floor on the acceptance. Serial.

A coarse grid over the Hasenbusch masses and the steps finds the promising steps. From each of
these a descent refines the masses, α and the steps in turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, product
from itertools import count as count_from

import numpy as np

from lattice_mpi.settings.model import PAPER_ALPHA
from lattice_mpi.tuning.data.point import Arrangement, Point
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.paper import Values

OUTER_STEPS = (*range(1, 11), 12, 14, 17, 20, 24, 29, 35, 42, 50, 64, 80, 100, 140, 200)
MIDDLE_STEPS = (1, 2, 3, 4, 6, 9)
INNER_STEPS = (1, 2, 3, 4, 5, 7, 10, 14, 20, 30)
ALPHAS = np.array([PAPER_ALPHA, *np.arange(160, 211, 2) / 1000])
# For a thorough search, and for a quick one that only compares arrangements:
MASS_ROWS = {True: 48, False: 10}  # choices of Hasenbusch masses in the coarse grid
GRID_POINTS = {True: 120_000, False: 8_000}  # beyond which the inner levels get fewer choices
STARTS = {True: 4, False: 1}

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
    tau: float

    @property
    def is_given(self) -> bool:
        """Whether it is one point."""
        one_mu = all(values.size == 1 for values in self.mu)
        return one_mu and len(self.steps) == len(self.alpha) and None not in self.alpha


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

    def best(self, thorough: bool = True) -> Point | None:
        """The cheapest point; None if none reaches the acceptance."""
        masses = self._coarse_masses(MASS_ROWS[thorough])
        grid = self.grid(masses, size=GRID_POINTS[thorough])
        costs = self._costs(grid, len(masses))
        flat = costs.min(axis=0).ravel()
        found = []
        for place in np.argsort(flat)[: STARTS[thorough]]:
            if np.isfinite(flat[place]):
                steps = np.unravel_index(place, costs.shape[1:])
                index = (np.argmin(costs[(slice(None), *steps)]), *steps)
                found.append(self._descend(_pick(grid, costs.shape, index)))
        return min(found, key=lambda pair: pair[1])[0] if found else None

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
        masses = self._coarse_masses(MASS_ROWS[True])
        if point.mu:
            masses = np.vstack([masses, point.mu])
        grid = self.grid(masses, point)
        costs = self._costs(grid, len(masses))
        found = [
            _pick(grid, costs.shape, (np.argmin(costs[(slice(None), *steps)]), *steps))
            for steps in np.argwhere(costs.min(axis=0) < reach * self.cost(point))
        ]
        return sorted((other for other in found if other.steps != point.steps), key=self.cost)

    def grid(
        self, masses: np.ndarray, near: Point | None = None, size: int = GRID_POINTS[True]
    ) -> Point:
        """Rows of Hasenbusch masses along the first axis, and each level's steps along another."""
        space = self.space
        ladders: list[Values] = self._ladders(size // len(masses))
        for level, own in enumerate(near.steps if near else ()):
            if level not in space.steps:
                ladders[level] = np.union1d(ladders[level], _around(own))
        rows, *steps = np.ix_(np.arange(len(masses)), *ladders)
        alpha = tuple(ALPHAS[0] if alpha is None else alpha for alpha in space.alpha)
        mu = tuple(column[rows] for column in masses.T)
        point = Point(
            space.arrangement, self.model.quark_masses, mu, tuple(steps), alpha, space.tau
        )
        return self._each_levels_alpha(point)

    def _ladders(self, size: int) -> list[tuple[int, ...]]:
        """Each level's steps to try, thinned until there are at most `size` combinations."""
        ladders: list[tuple[int, ...]] = [MIDDLE_STEPS] * len(self.space.alpha)
        ladders[-1], ladders[0] = INNER_STEPS, OUTER_STEPS
        for level, steps in self.space.steps.items():
            ladders[level] = (steps,)
        while math.prod(map(len, ladders)) > size and max(map(len, ladders[1:]), default=0) > 2:
            longest = max(range(1, len(ladders)), key=lambda level: len(ladders[level]))
            ladders[longest] = ladders[longest][:-1]
        return ladders

    def _costs(self, grid: Point, rows: int) -> np.ndarray:
        return np.broadcast_to(self.cost(grid), (rows, *(steps.size for steps in grid.steps)))

    def _coarse_masses(self, most: int) -> np.ndarray:
        """About `most` rows that span each species' ascending choices."""
        owners, parts = self.space.arrangement.owners, []
        groups = [
            [values for values, own in zip(self.space.mu, owners, strict=True) if own == species]
            for species in dict.fromkeys(owners)
        ]
        share = most ** (1 / max(sum(group[0].size > 1 for group in groups), 1))
        for group in groups:
            if group[0].size == 1:
                parts.append([tuple(values[0] for values in group)])
                continue
            count = next(n for n in count_from(len(group)) if math.comb(n, len(group)) >= share)
            places = np.unique(np.linspace(0, group[0].size - 1, count + 2).round().astype(int))
            inside = places[1:-1] if places.size == count + 2 else places
            parts.append(list(combinations(group[0][inside], len(group))))
        return np.array([sum(row, ()) for row in product(*parts)])

    def _each_levels_alpha(self, point: Point) -> Point:
        """Give each free α the value that is best for its level alone."""
        alpha, terms = list(point.alpha), self.model.terms(point)
        for level in (level for level, given in enumerate(self.space.alpha) if given is None):
            own = [term for term in terms if term.level == level]
            trials = ALPHAS[::3].reshape(-1, *[1] * np.ndim(own[0].step))
            variances = self.model.variance([replace(term, alpha=trials) for term in own])
            alpha[level] = trials.ravel()[np.argmin(variances, axis=0)]
        return replace(point, alpha=tuple(alpha))

    def _allowed(self, point: Point, which: int) -> np.ndarray:
        """The values of one mass that lie between its species' neighbouring ones."""
        owners, values = point.arrangement.owners, self.space.mu[which]
        bounds = (0.0, *point.mu_of(owners[which]), np.inf)
        place = which - owners.index(owners[which])
        return values[(values > bounds[place]) & (values < bounds[place + 2])]

    def _descend(self, point: Point) -> tuple[Point, float]:
        """The local minimum near a point, and its cost."""
        least = math.inf
        for _ in range(30):
            for level, alpha in enumerate(self.space.alpha):
                if alpha is None:
                    point, _ = self._cheapest(_with(point, "alpha", level, ALPHAS))
            for which in range(len(point.mu)) or [None]:
                point, cost = self._cheapest(self._neighbours(point, which))
            if cost > least * (1 - 1e-3):
                break
            least = cost
        return point, cost

    def _cheapest(self, grid: Point) -> tuple[Point, float]:
        shape = np.broadcast_shapes(*map(np.shape, (*grid.mu, *grid.steps, *grid.alpha)))
        costs = np.broadcast_to(self.cost(grid), shape)
        return _pick(grid, shape, np.unravel_index(np.argmin(costs), shape)), float(costs.min())

    def _neighbours(self, point: Point, which: int | None) -> Point:
        """Nearby steps, each with every value of one Hasenbusch mass."""
        choices: list[Values] = [
            [steps] if level in self.space.steps else _around(steps)
            for level, steps in enumerate(point.steps)
        ]
        masses: Values = [0.0] if which is None else self._allowed(point, which)
        values, *steps = np.ix_(masses, *choices)
        grid = replace(point, steps=tuple(steps))
        return grid if which is None else _with(grid, "mu", which, values)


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
