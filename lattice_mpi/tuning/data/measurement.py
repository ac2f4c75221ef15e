"""What one chain measures, level by level, as uncertain numbers. Serial.

To second order, ΔH = Σ over the levels of c_U U + c_W W. Here U is a level's |F|² at a
trajectory's start less that at its end, and W is the same for the brackets that α = 1/6 removes.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lattice_mpi.hmc import shadow
from lattice_mpi.statistics.estimates import clipped, squared_deviations
from lattice_mpi.statistics.replicas import LARGEST_LOG_ERROR, Resampler, errors
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities, force_change, force_spread
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.point import SECOND_ORDER, Level, Point
from lattice_mpi.tuning.paper import Values

Bracket = tuple[int, str]  # a level, and "U" or "W"

NEGLIGIBLE = 1e-6  # a residual with less of the variance than this is rounding
HIGHEST_REJECTION = 0.95  # a higher rate says only that Var(ΔH) is at least this rate's
BREAKDOWN_ERROR = (
    1.5  # a variance's relative error, for each unit of acceptance below Creutz's limit
)


def shadow_coefficient(level: Level, bracket: str) -> Values:
    """c_U or c_W."""
    if level.scheme not in SECOND_ORDER:
        return 0.0
    coefficient = paper.square_coefficient if bracket == "U" else paper.curvature_coefficient
    return coefficient(level.alpha) * level.step**2


@dataclass(frozen=True)
class Measurement:
    """The estimates from one chain. Those that its columns do not give are absent or None.

    Attributes
    ----------
    logs
        Logarithms, by level and name: `mean` and `spread` of |F|², the variances of `U` and `W`,
        and the `mvm` of an evaluation.
    correlations
        Between the brackets.
    log_total, log_residual
        The logarithms of the variance of ΔH, and of what the measured brackets leave of it.
    residual_correlations
        Of that residual with each bracket.
    """

    chain: Chain
    point: Point
    levels: list[Level]
    logs: dict[tuple[int, str], np.ndarray]
    correlations: dict[tuple[Bracket, Bracket], np.ndarray]
    log_total: np.ndarray | None
    log_residual: np.ndarray | None
    residual_correlations: dict[Bracket, np.ndarray]

    def summed(self, level: int, suffix: str) -> np.ndarray | None:
        """A column, summed over a level's terms."""
        return _summed(self.chain, self.point, level, suffix)


def measure(chain: Chain, rng: np.random.Generator) -> Measurement:
    """Estimate all that the chain's columns allow."""
    point = Point.of(chain)
    levels = point.levels(guesses=chain.history != 0 and chain.integrator is not None)
    if chain.is_probe:
        levels = [level.alone() for level in levels]
    resampler, least = Resampler(len(chain), rng), _least_error(chain)
    changes = _bracket_changes(chain, point)
    typical = {key: clipped(change) for key, change in changes.items()}

    logs = {key: resampler.log_mean(squared_deviations(x), least) for key, x in typical.items()}
    for index in range(len(levels)):
        spread = np.sum([_spread(chain, x.name) for x in point.arrangement.on(index)], axis=0)
        # Without pseudofermions, a probe has the same few values in all its samples and chains.
        is_repeated = chain.is_probe and not levels[index].kind.solving
        logs[index, "spread"] = resampler.log_mean(spread, 1.0 if is_repeated else 0.0)
        for name in ("mean", "mvm"):
            if (series := _summed(chain, point, index, name)) is not None:
                logs[index, name] = resampler.log_mean(series)
    correlations = {
        (a, b): resampler.correlation(typical[a], typical[b]) for a, b in combinations(typical, 2)
    }

    log_total = log_residual = None
    aligned = {}
    if chain.integrator is not None and "delta_h" in chain.columns:
        delta_h = chain.columns["delta_h"]
        log_total = _log_gaussian_variance(delta_h, resampler, least)
        if changes:
            leading = sum(shadow_coefficient(levels[i], b) * x for (i, b), x in changes.items())
            residual = delta_h - leading
            bulk = clipped(residual)
            if bulk.var() > NEGLIGIBLE * clipped(delta_h).var():
                # With the mean that a ΔH of its variance has, since Creutz's formula assumes it.
                centred = residual - bulk.mean() + bulk.var() / 2
                log_residual = _log_gaussian_variance(centred, resampler, least)
                aligned = {key: resampler.correlation(bulk, x) for key, x in typical.items()}
            elif log_total is not None:
                log_residual = log_total + math.log(NEGLIGIBLE)
    return Measurement(
        chain,
        point,
        levels,
        {key: value for key, value in logs.items() if value is not None},
        {key: value for key, value in correlations.items() if value is not None},
        log_total,
        log_residual,
        {key: value for key, value in aligned.items() if value is not None},
    )


def _least_error(chain: Chain) -> float:
    """The relative error of a Gaussian variance, and more if the integration is breaking down."""
    rate = acceptance_probabilities(chain.columns.get("delta_h", np.zeros(1))).mean()
    breakdown = BREAKDOWN_ERROR * max(paper.CREUTZ_LIMIT - rate, 0)
    return math.hypot(math.sqrt(2 / len(chain)), breakdown)


def _summed(chain: Chain, point: Point, level: int, suffix: str) -> np.ndarray | None:
    names = [f"{force.name}_{suffix}" for force in point.arrangement.on(level)]
    found = [chain.columns[name] for name in names if name in chain.columns]
    return np.sum(found, axis=0) if found else None


def _spread(chain: Chain, force: str) -> np.ndarray:
    if not chain.is_probe or chain.settings is None:
        return force_spread(chain.columns, force)
    # From few fields the estimate may even be negative. Independent components set a floor.
    lattice, series = chain.settings.lattice, chain.columns[f"{force}_spread"]
    components = 4 * math.prod(lattice.extents) * lattice.gauge_group.dimension
    floor = 2 * chain.columns[f"{force}_mean"].mean() ** 2 / components
    return series + max(floor - series.mean(), 0)


def _bracket_changes(chain: Chain, point: Point) -> dict[Bracket, np.ndarray]:
    if not chain.has("start", "end"):
        return {}
    changes = {}
    for index, pair in enumerate(shadow.level_brackets(chain.forces, point.arrangement.levels)):
        for bracket, weights in zip("UW", pair, strict=True):
            if all(f"{stem}_end" in chain.columns for stem in weights):
                parts = [w * force_change(chain.columns, stem) for stem, w in weights.items()]
                changes[index, bracket] = -np.sum(parts, axis=0)
    return changes


def _log_gaussian_variance(
    delta_h: np.ndarray, resampler: Resampler, least_error: float
) -> np.ndarray | None:
    """The variance at which Creutz's formula gives this ΔH's acceptance.

    It is Var(ΔH) if ΔH is Gaussian. A spike, which would rule the plain variance, counts as the
    one rejection that it is.
    """
    rejections = 1 - acceptance_probabilities(delta_h)
    rate = float(rejections.mean())
    if not rate > 1e-12:
        return None
    variance = paper.var_delta_h_at(1 - min(rate, HIGHEST_REJECTION))
    slope = 1 / (variance * paper.acceptance_slope(variance))  # of its logarithm, with the rate
    shifts = slope * (resampler.mean(rejections, least_error / slope) - rate)
    # The logarithm of a noisy mean lies low, by a share of its squared error.
    return math.log(variance) + min(float(errors(shifts)), LARGEST_LOG_ERROR) ** 2 / 4 + shifts
