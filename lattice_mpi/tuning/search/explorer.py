"""A descent through the arrangements, one choice at a time. Serial.

There are far too many to try them all. It starts from those that were measured, and moves to a
neighbour while that is cheaper.
"""

import math
from collections.abc import Iterable

from lattice_mpi.tuning.data.point import OMELYAN, Arrangement, Point
from lattice_mpi.tuning.data.theory import Splitting
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.search import moves, space
from lattice_mpi.tuning.search.optimum import Region, Search
from lattice_mpi.tuning.search.request import Fixed

FREEDOMS = ("alpha", "masses", "kind", "poles", "levels", "order")
# An arrangement that was not run must promise this share less, since a search among many finds
# the model's errors too.
UNTRIED_HANDICAP = 0.02
POLISHED = 3  # how many of the best arrangements get a thorough search


class Explorer:
    """Keeps the best point of each arrangement that it has tried."""

    def __init__(
        self, model: Model, fixed: Fixed, min_acceptance: float, region: Region | None
    ) -> None:
        self.model, self._fixed = model, fixed
        self._min_acceptance, self._region = min_acceptance, region
        self._measured = space.measured_arrangements(model, fixed)
        self._ran = {run.point.arrangement for run in model.runs if run.chain.integrator}
        self._freedoms: set[str] = set()
        self._tried: set[tuple[Arrangement, bool]] = set()
        self._found: dict[Arrangement, tuple[float, Point]] = {}

    @property
    def ranking(self) -> list[Point]:
        """Each arrangement's best point, the cheapest first."""
        return [point for _, point in sorted(self._found.values(), key=lambda pair: pair[0])]

    @property
    def best(self) -> Point | None:
        """The cheapest point so far."""
        return next(iter(self.ranking), None)

    def search(self, arrangement: Arrangement) -> Search:
        """The search among an arrangement's points, with the freedoms so far."""
        points = space.search_space(self.model, arrangement, self._fixed, "alpha" in self._freedoms)
        # A point that the user gave in full is reported whatever its acceptance.
        floor = 0.0 if points.is_given else self._min_acceptance
        return Search(self.model, points, floor, self._region)

    def allow(self, freedom: str) -> bool:
        """Add a freedom, and descend. Says whether that gave anything new to try."""
        self._freedoms.add(freedom)
        tried = len(self._tried)
        self._try(self._starts())
        while best := self.best:
            self._try(self._neighbours(best.arrangement))
            if self.best == best:
                break
        return len(self._tried) > tried

    def polished(self) -> Point:
        """The cheapest point, after a thorough search of the best arrangements."""
        for point in self.ranking[:POLISHED]:
            self._keep(self.search(point.arrangement).best())
        return self.ranking[0]

    def _try(self, arrangements: Iterable[Arrangement]) -> None:
        for arrangement in arrangements:
            search = self.search(arrangement)
            if (key := (arrangement, None in search.space.alpha)) not in self._tried:
                self._tried.add(key)
                self._keep(search.best(thorough=False) or self._second_chance(search))

    def _second_chance(self, search: Search) -> Point | None:
        """The quick grid may hold no point that reaches the acceptance."""
        return None if self._found else search.best()

    def _keep(self, point: Point | None) -> None:
        if point:
            handicap = 0.0 if point.arrangement in self._ran else UNTRIED_HANDICAP
            cost = float(self.model.predict(point).cost) * (1 + handicap)
            if cost < self._found.get(point.arrangement, (math.inf, None))[0]:
                self._found[point.arrangement] = cost, point

    def _starts(self) -> list[Arrangement]:
        """The measured arrangements that need the fewest of the freedoms not yet allowed."""
        lacking = [len(self._needs(x) - self._freedoms) for x in self._measured]
        return [
            x for x, count in zip(self._measured, lacking, strict=True) if count == min(lacking)
        ]

    def _needs(self, arrangement: Arrangement) -> set[str]:
        """The freedoms in which it differs from the paper's set-up."""
        usual = Arrangement.usual(self.model.theory, arrangement.splittings)
        needs = {"order"} if set(arrangement.scheme) != {OMELYAN} else set()
        needs |= {"levels"} if arrangement.levels != usual.levels else set()
        for species, splitting in enumerate(arrangement.splittings):
            needs |= self._splitting_needs(species, splitting)
        return needs

    def _splitting_needs(self, species: int, splitting: Splitting) -> set[str]:
        has_pairs = bool(self.model.theory.fermions[species].pairs)
        differs = {
            "masses": splitting.masses != has_pairs,
            "kind": splitting.hasenbusch != "mass",
            "poles": bool(splitting.poles),
        }
        return {freedom for freedom, needed in differs.items() if needed}

    def _neighbours(self, arrangement: Arrangement) -> list[Arrangement]:
        model, fixed, found = self.model, self._fixed, list[Arrangement]()
        if model.family != "default":
            return found
        if not fixed.names_levels:
            choices = [self._splittings(arrangement, x) for x in range(len(arrangement.splittings))]
            found += moves.other_splittings(arrangement, model.theory, choices)
            if "levels" in self._freedoms and model.can_share_levels:
                found += moves.other_levels(arrangement, by_seconds=model.cost == "seconds")
            else:
                found = [
                    x for x in found if self._needs(x) & {"levels"} <= self._needs(arrangement)
                ]
        if "order" in self._freedoms and not fixed.scheme:
            found += moves.other_schemes(arrangement, sorted(model.schemes - {"leapfrog"}))
        return [
            other
            for other in dict.fromkeys(space.as_fixed(x, fixed) for x in found)
            if space.obeys(model, other, fixed) and self._can_vary(other)
        ]

    def _splittings(self, arrangement: Arrangement, species: int) -> list[Splitting]:
        allowed = self._freedoms | self._splitting_needs(species, arrangement.splittings[species])
        measured = space.measured_splittings(self.model, species)
        return [x for x in measured if self._splitting_needs(species, x) <= allowed]

    def _can_vary(self, arrangement: Arrangement) -> bool:
        tuned = self.model.theory.tuned
        is_given = self._fixed.mu is not None or not arrangement.splittings
        return is_given or space.can_fit_mu(self.model, arrangement, tuned)
