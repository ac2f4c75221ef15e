"""The recommendation, and what each freedom gains. Serial."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.statistics.replicas import EVERY, estimate
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.search.explorer import FREEDOMS, Explorer
from lattice_mpi.tuning.search.optimum import Region, Search
from lattice_mpi.tuning.search.request import Fixed

NEAR_MINIMUM = 1.05
RIVAL_ERRORS = 2  # standard errors within which other steps count as equally cheap
FARTHEST_RIVAL = 1.3  # times the least cost; dearer steps are no alternative, whatever their error


@dataclass(frozen=True)
class Tuning:
    """A recommendation.

    Attributes
    ----------
    stages
        The best point as the freedoms are added in turn, by the name of the last one added.
    by_masses
        The best point for each number of the tuned species' Hasenbusch masses.
    """

    explorer: Explorer
    point: Point
    stages: dict[str, Point]
    by_masses: dict[int, Point]

    @property
    def model(self) -> Model:
        """What predicts it."""
        return self.explorer.model

    @property
    def search(self) -> Search:
        """The search among the points of this one's arrangement."""
        return self.explorer.search(self.point.arrangement)

    @property
    def is_given(self) -> bool:
        """Whether the user fixed everything, so that nothing was optimised."""
        return self.search.space.is_given

    @property
    def tuned_masses(self) -> list[int]:
        """The places in `point.mu` of the tuned species'."""
        owners = self.point.arrangement.owners
        return [which for which, owner in enumerate(owners) if owner == self.model.theory.tuned]

    def alternatives(self) -> list[Point]:
        """The other sets of steps that are as cheap within errors, each at its best masses."""
        least, found = self.model.predict(self.point, EVERY).cost, []
        for point in self.search.other_steps(self.point, FARTHEST_RIVAL):
            ratio = estimate(self.model.predict(point, EVERY).cost / least)
            if ratio.value - 1 <= RIVAL_ERRORS * ratio.error:
                found.append(point)
        return found

    def mu_ranges(self) -> list[tuple[float, float]]:
        """How far each of the tuned species' masses can move, at the best steps, for 5% more."""
        ranges, limit = [], NEAR_MINIMUM * self.model.predict(self.point).cost
        for which in self.tuned_masses:
            mu = self.point.mu[which]
            values, costs = self.search.profile(self.point, which)
            dear = values[(costs > limit) & (values != mu)]
            below, above = dear[dear < mu].max(initial=0), dear[dear > mu].min(initial=np.inf)
            near = values[(below < values) & (values < above)]
            ranges.append((float(near[0]), float(near[-1])))
        return ranges


def find_optimum(
    model: Model,
    fixed: Fixed,
    min_acceptance: float,
    freedoms: Collection[str] = FREEDOMS,
    region: Region | None = None,
) -> Tuning:
    """The cheapest point that respects `fixed`, using only `freedoms` beyond masses and steps."""
    explorer = Explorer(model, fixed, min_acceptance, region)
    stages: dict[str, Point] = {}
    for stage in ("steps", *(name for name in FREEDOMS if name in freedoms)):
        if explorer.allow(stage) and (best := explorer.best):
            stages[stage] = best
    if not stages:
        raise InputError(
            f"no point reaches an acceptance of {min_acceptance}; lower --min-acceptance, "
            "or fix less with --at"
        )
    *_, last = stages
    stages[last] = explorer.polished()
    points = reversed(explorer.ranking)
    by_masses = {point.arrangement.owners.count(model.theory.tuned): point for point in points}
    return Tuning(explorer, stages[last], stages, dict(sorted(by_masses.items())))
