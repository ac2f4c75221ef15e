"""What one chain measures, level by level, as uncertain numbers. Serial.

To second order, ΔH = Σ over the levels of c_U U + c_W W. Here U is a level's |F|² at a
trajectory's start less that at its end, and W is the same for the brackets that α = 1/6 removes.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import erfcinv

from lattice_mpi.hmc import shadow
from lattice_mpi.statistics.estimates import squared_deviations
from lattice_mpi.statistics.replicas import Resampler, errors
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities, force_change, force_spread
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.point import SECOND_ORDER, Level, Point, Values

Bracket = tuple[int, str]  # a level, and "U" or "W"

NEGLIGIBLE = 1e-6  # a residual with less of the variance than this is rounding
STABLE_ACCEPTANCE = 0.7  # below it, an expansion in the step size is less and less true
SPIKE = 6.0  # typical deviations at which a series is clipped, so that no one row rules a variance


def shadow_coefficient(level: Level, bracket: str) -> Values:
    """c_U or c_W."""
    if level.scheme not in SECOND_ORDER:
        return 0.0
    coefficient = shadow.square_coefficient if bracket == "U" else shadow.curvature_coefficient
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
    clipped = {key: _clip(change) for key, change in changes.items()}

    logs = {key: resampler.log_mean(squared_deviations(x), least) for key, x in clipped.items()}
    for index in range(len(levels)):
        forces = [chain.forces[term] for term in point.arrangement.terms(index)]
        spread = np.sum([_spread(chain, force) for force in forces], axis=0)
        # Without pseudofermions, a probe has the same few values in all its samples and chains.
        is_repeated = chain.is_probe and not levels[index].has_solves
        logs[index, "spread"] = resampler.log_mean(spread, 1.0 if is_repeated else 0.0)
        for name in ("mean", "mvm"):
            if (series := _summed(chain, point, index, name)) is not None:
                logs[index, name] = resampler.log_mean(series)
    correlations = {
        (a, b): resampler.correlation(clipped[a], clipped[b]) for a, b in combinations(clipped, 2)
    }

    log_total = log_residual = None
    aligned = {}
    if chain.integrator is not None and "delta_h" in chain.columns:
        delta_h = chain.columns["delta_h"]
        log_total = _log_gaussian_variance(delta_h, resampler, least)
        if changes:
            leading = sum(shadow_coefficient(levels[i], b) * x for (i, b), x in changes.items())
            residual = delta_h - leading
            typical = _clip(residual)
            if typical.var() > NEGLIGIBLE * _clip(delta_h).var():
                # With the mean that a ΔH of its variance has, since Creutz's formula assumes it.
                centred = residual - typical.mean() + typical.var() / 2
                log_residual = _log_gaussian_variance(centred, resampler, least)
                aligned = {key: resampler.correlation(typical, x) for key, x in clipped.items()}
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
    return math.hypot(math.sqrt(2 / len(chain)), 1.5 * max(STABLE_ACCEPTANCE - rate, 0))


def _summed(chain: Chain, point: Point, level: int, suffix: str) -> np.ndarray | None:
    names = [f"{chain.forces[term]}_{suffix}" for term in point.arrangement.terms(level)]
    found = [chain.columns[name] for name in names if name in chain.columns]
    return np.sum(found, axis=0) if found else None


def _spread(chain: Chain, force: str) -> np.ndarray:
    if not chain.is_probe or chain.settings is None:
        return force_spread(chain.columns, force)
    # From few fields the estimate may even be negative. Independent components set a floor.
    lattice, series = chain.settings.lattice, chain.columns[f"{force}_spread"]
    components = 4 * math.prod(lattice.extents) * (lattice.colours**2 - 1)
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


def _clip(series: np.ndarray) -> np.ndarray:
    centre = np.median(series)
    reach = SPIKE * np.quantile(np.abs(series - centre), 0.6827)
    return np.clip(series, centre - reach, centre + reach)


def _log_gaussian_variance(
    delta_h: np.ndarray, resampler: Resampler, least_error: float
) -> np.ndarray | None:
    """The variance at which Creutz's formula gives this ΔH's acceptance.

    It is Var(ΔH) if ΔH is Gaussian. A spike, which would rule the plain variance, counts as the
    one rejection that it is.
    """
    rejections = 1 - acceptance_probabilities(delta_h)
    rate = float(rejections.mean())
    if not 1e-12 < rate < 0.95:
        return None
    argument = float(erfcinv(1 - rate))
    slope = math.sqrt(math.pi) * math.exp(argument**2) / argument
    shifts = slope * (resampler.mean(rejections, least_error / slope) - rate)
    return math.log(8 * argument**2) + min(float(errors(shifts)), 0.7) ** 2 / 4 + shifts
