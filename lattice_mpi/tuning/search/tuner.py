"""Choose among the arrangements that the data cover, and say what each freedom gains. Serial."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import PAPER_ALPHA
from lattice_mpi.statistics.replicas import EVERY, estimate
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.point import OMELYAN, Arrangement, LevelKind, Point
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.search.optimum import Region, Search, SearchSpace
from lattice_mpi.tuning.search.request import Fixed

FREEDOMS = ("alpha", "masses", "order")
LEAST_MU_VALUES = 3
NEAR_MINIMUM = 1.05
RIVAL_ERRORS = 2  # standard errors within which other steps count as equally cheap
FARTHEST_RIVAL = 1.3  # times the least cost; dearer steps are no alternative, whatever their error


@dataclass(frozen=True)
class Tuning:
    """A recommendation.

    Attributes
    ----------
    searches
        The search of each arrangement that was tried.
    stages
        The best point as the freedoms are added in turn, by the name of the last one added.
    by_masses
        The best point for each number of Hasenbusch masses.
    """

    model: Model
    searches: dict[Arrangement, Search]
    point: Point
    stages: dict[str, Point]
    by_masses: dict[int, Point]

    @property
    def search(self) -> Search:
        """The search among the points of this one's arrangement."""
        return self.searches[self.point.arrangement]

    @property
    def is_given(self) -> bool:
        """Whether the user fixed everything, so that nothing was optimised."""
        return _is_given(self.search.space)

    def alternatives(self) -> list[Point]:
        """The other sets of steps that are as cheap within errors, each at its best masses."""
        least, found = self.model.predict(self.point, EVERY).cost, []
        for point in self.search.other_steps(self.point, FARTHEST_RIVAL):
            ratio = estimate(self.model.predict(point, EVERY).cost / least)
            if ratio.value - 1 <= RIVAL_ERRORS * ratio.error:
                found.append(point)
        return found

    def mu_ranges(self) -> list[tuple[float, float]]:
        """How far each Hasenbusch mass can move, with the best steps, for 5% more cost."""
        ranges, limit = [], NEAR_MINIMUM * self.model.predict(self.point).cost
        for which, mu in enumerate(self.point.mu):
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
    arrangements = _arrangements(model, fixed)
    found: dict[tuple[Arrangement, bool], tuple[Search, Point | None]] = {}
    stages: dict[str, Point] = {}
    best: Point | None = None
    allowed: list[str] = []
    for stage in ("steps", *(name for name in FREEDOMS if name in freedoms)):
        allowed.append(stage)
        tried = len(found)
        for arrangement in _permitted(arrangements, allowed):
            space = _space(model, arrangement, fixed, "alpha" in allowed)
            key = (arrangement, None in space.alpha)
            if key in found:
                continue
            # A point that the user gave in full is reported whatever its acceptance.
            search = Search(model, space, 0.0 if _is_given(space) else min_acceptance, region)
            point = search.best()
            found[key] = search, point
            if point and (best is None or _cost(model, point) < _cost(model, best)):
                best = point
        if best and len(found) > tried:
            stages[stage] = best
    if best is None:
        raise InputError(
            f"no point reaches an acceptance of {min_acceptance}; lower --min-acceptance, "
            "or fix less with --at"
        )
    points = sorted((p for _, p in found.values() if p), key=lambda p: -_cost(model, p))
    by_masses = dict(sorted({point.arrangement.masses: point for point in points}.items()))
    searches = {arrangement: search for (arrangement, _), (search, _) in found.items()}
    return Tuning(model, searches, best, stages, by_masses)


def measured_mu(model: Model, arrangement: Arrangement) -> list[float]:
    """The Hasenbusch masses at which the terms of this arrangement were measured."""
    runs = [
        run
        for run in model.runs
        if any(level.kind.tuned and level.kind in arrangement.kinds for level in run.levels)
        and (model.family != "rescaled" or run.point.mass == model.mass)
    ]
    return sorted({mu for run in runs for mu in run.point.mu})


def _cost(model: Model, point: Point) -> float:
    return float(model.predict(point).cost)


def _is_given(space: SearchSpace) -> bool:
    one_mu = all(values.size == 1 for values in space.mu)
    return one_mu and len(space.steps) == len(space.alpha) and None not in space.alpha


def _arrangements(model: Model, fixed: Fixed) -> list[Arrangement]:
    """Those that were measured, and each of them with Omelyan's scheme throughout."""
    measured = [run.point.arrangement for run in model.runs]
    if fixed.mu is not None and not any(x.masses == len(fixed.mu) for x in measured):
        measured.append(Arrangement.usual(model.theory.forces(len(fixed.mu))))
    arrangements = []
    for arrangement in measured:
        depth = len(arrangement.scheme)
        has_other_masses = fixed.mu is not None and len(fixed.mu) != arrangement.masses
        if has_other_masses or fixed.steps_of(depth) is None:
            continue
        schemes = [fixed.scheme] if fixed.scheme else [(OMELYAN,), arrangement.scheme]
        arrangements += [replace(arrangement, scheme=x * (depth // len(x))) for x in schemes]
    arrangements = [
        arrangement for arrangement in dict.fromkeys(arrangements) if model.covers(arrangement)
    ]
    if not arrangements:
        raise InputError(
            "the data cannot predict this choice of masses, levels and schemes: check that the "
            "steps fit the levels, and measure a run that has them"
        )
    if fixed.mu is not None:
        return arrangements
    counts = {arrangement: len(measured_mu(model, arrangement)) for arrangement in arrangements}
    enough = [
        x for x in arrangements if not x.masses or counts[x] >= max(LEAST_MU_VALUES, x.masses + 1)
    ]
    if not enough:
        mu = ":".join(f"{mu:g}" for mu in model.runs[-1].point.mu)
        raise InputError(
            f"too few points: the data have {max(counts.values())} value(s) of mu, and a fit needs "
            f"{LEAST_MU_VALUES}; scan or probe more, or tune the steps alone with --at mu={mu}"
        )
    if len(enough) < len(arrangements):
        model.warnings.append("too few values of mu were measured to optimise a Hasenbusch mass")
    return enough


def _permitted(arrangements: list[Arrangement], freedoms: list[str]) -> list[Arrangement]:
    """Without a freedom, keep to Omelyan's scheme and one mass, or the nearest measured."""
    if "order" not in freedoms:
        arrangements = [x for x in arrangements if set(x.scheme) == {"omelyan"}] or arrangements
    if "masses" not in freedoms:
        masses = min((x.masses for x in arrangements if x.masses), default=0)
        arrangements = [x for x in arrangements if x.masses == masses]
    return arrangements


def _space(model: Model, arrangement: Arrangement, fixed: Fixed, vary_alpha: bool) -> SearchSpace:
    depth = len(arrangement.scheme)
    steps = fixed.steps_of(depth) or {}
    if fixed.mu is None:
        mu = (_mu_choices(model, arrangement),) * arrangement.masses if arrangement.masses else ()
    else:
        mu = tuple(np.array([value]) for value in fixed.mu)
        if model.family == "rescaled" and not set(fixed.mu) <= set(measured_mu(model, arrangement)):
            raise InputError(
                f"--at: the rescaled data exist at mu = {measured_mu(model, arrangement)}"
            )
    if fixed.alpha and model.family != "default":
        raise InputError(f"--model {model.family} holds for alpha = 1/6 alone")

    # Whoever names all the fermions' steps asks about the integrator that was run.
    kinds = arrangement.kinds
    vary_alpha &= not steps or any(kind.solving and i not in steps for i, kind in enumerate(kinds))
    alpha: list[float | None] = []
    for index, (kind, scheme) in enumerate(zip(kinds, arrangement.scheme, strict=True)):
        if model.cost == "mvm" and not kind.solving:
            steps.setdefault(index, paper.GAUGE_STEPS if index == depth - 1 else 1)
        if fixed.alpha:
            alpha.append(fixed.alpha[index % len(fixed.alpha)])
        elif scheme == OMELYAN and model.can_vary_alpha(kind):
            alpha.append(None if vary_alpha else _last_alpha(model, kind, fixed != Fixed()))
        else:
            alpha.append(_last_alpha(model, kind, scheme == OMELYAN))
    return SearchSpace(arrangement, mu, steps, tuple(alpha))


def _last_alpha(model: Model, kind: LevelKind, as_run: bool) -> float:
    """The α at which this kind of level last ran, or the paper's."""
    if not as_run or model.family != "default":
        return PAPER_ALPHA
    levels = [x for run in model.runs if run.chain.integrator for x in run.levels]
    used = [x.alpha for x in levels if x.kind == kind and x.scheme == "omelyan"]
    return float(used[-1]) if used else PAPER_ALPHA


def _mu_choices(model: Model, arrangement: Arrangement) -> np.ndarray:
    """Round numbers across the measured range, beyond which no fit can be trusted."""
    measured = measured_mu(model, arrangement)
    if model.family == "rescaled":
        return np.array(measured)
    rounded = [float(f"{mu:.3g}") for mu in np.geomspace(measured[0], measured[-1], 160)[1:-1]]
    return np.union1d(np.clip(rounded, measured[0], measured[-1]), measured)
