"""What one chain measures, force by force, as uncertain numbers. Serial."""

import math
from dataclasses import dataclass

import numpy as np

from lattice_mpi.statistics.estimates import clipped, squared_deviations
from lattice_mpi.statistics.replicas import LARGEST_LOG_ERROR, Resampler, errors
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities, force_change, force_spread
from lattice_mpi.tuning.data.brackets import Bracket, coefficients, columns_of
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.point import Point, Term
from lattice_mpi.tuning.paper import Values

NEGLIGIBLE = 1e-6  # a residual with less of the variance than this is rounding
HIGHEST_REJECTION = 0.95  # a higher rate says only that Var(ΔH) is at least this rate's
# A variance's relative error, for each unit of acceptance below Creutz's limit.
BREAKDOWN_ERROR = 1.5


@dataclass(frozen=True)
class Measurement:
    """The estimates from one chain. Those that its columns do not give are absent or None.

    Attributes
    ----------
    logs
        Logarithms, by a force's place and a name: `mean` and `spread` of |F|², and the `mvm` of an
        evaluation.
    variances
        The logarithm of each bracket's.
    correlations
        Between the brackets of `variances`, as a matrix of uncertain numbers.
    log_total, log_residual
        The logarithms of the variance of ΔH, and of what the measured brackets leave of it.
    residual_correlations
        Of that residual with each U and W.
    """

    chain: Chain
    point: Point
    terms: list[Term]
    logs: dict[tuple[int, str], np.ndarray]
    variances: dict[Bracket, np.ndarray]
    correlations: np.ndarray
    log_total: np.ndarray | None
    log_residual: np.ndarray | None
    residual_correlations: dict[Bracket, np.ndarray]

    def column(self, term: Term, suffix: str) -> Values:
        """One of a force's columns, or None."""
        return self.chain.columns.get(f"{term.force.name}_{suffix}")


def measure(chain: Chain, terms: list[Term], rng: np.random.Generator) -> Measurement:
    """Estimate all that the columns of a chain with these terms allow."""
    resampler, least = Resampler(len(chain), rng), _least_error(chain)
    changes = _bracket_changes(chain, terms)
    typical = {key: x for key, change in changes.items() if (x := clipped(change)).std() > 0}
    variances = {
        key: resampler.log_mean(squared_deviations(x), least) for key, x in typical.items()
    }

    logs = {}
    for place, term in enumerate(terms):
        # Without pseudofermions, a probe has the same few values in all its samples and chains.
        is_repeated = chain.is_probe and not term.force.solves
        spread = _spread(chain, term.force.name)
        logs[place, "spread"] = resampler.log_mean(spread, 1.0 if is_repeated else 0.0)
        for name in ("mean", "mvm"):
            if (series := chain.columns.get(f"{term.force.name}_{name}")) is not None:
                logs[place, name] = resampler.log_mean(series)

    log_total = log_residual = None
    aligned = {}
    if chain.integrator is not None and "delta_h" in chain.columns:
        delta_h = chain.columns["delta_h"]
        log_total = _log_gaussian_variance(delta_h, resampler, least)
        if changes:
            weights = coefficients(terms)
            residual = delta_h - sum(weights.get(key, 0.0) * x for key, x in changes.items())
            bulk = clipped(residual)
            if bulk.var() > NEGLIGIBLE * clipped(delta_h).var():
                # With the mean that a ΔH of its variance has, since Creutz's formula assumes it.
                centred = residual - bulk.mean() + bulk.var() / 2
                log_residual = _log_gaussian_variance(centred, resampler, least)
                own = {key: x for key, x in typical.items() if key.letter != "P"}
                with_residual = resampler.correlations([bulk, *own.values()])[0, 1:]
                aligned = dict(zip(own, with_residual, strict=True))
            elif log_total is not None:
                log_residual = log_total + math.log(NEGLIGIBLE)
    return Measurement(
        chain,
        Point.of(chain),
        terms,
        {key: value for key, value in logs.items() if value is not None},
        {key: value for key, value in variances.items() if value is not None},
        resampler.correlations(list(typical.values())),
        log_total,
        log_residual,
        aligned,
    )


def _least_error(chain: Chain) -> float:
    """The relative error of a Gaussian variance, and more if the integration is breaking down."""
    rate = acceptance_probabilities(chain.columns.get("delta_h", np.zeros(1))).mean()
    breakdown = BREAKDOWN_ERROR * max(paper.CREUTZ_LIMIT - rate, 0)
    return math.hypot(math.sqrt(2 / len(chain)), breakdown)


def _spread(chain: Chain, force: str) -> np.ndarray:
    if not chain.is_probe or chain.settings is None:
        return force_spread(chain.columns, force)
    # From few fields the estimate may even be negative. Independent components set a floor.
    lattice, series = chain.settings.lattice, chain.columns[f"{force}_spread"]
    components = 4 * math.prod(lattice.extents) * lattice.gauge_group.dimension
    floor = 2 * chain.columns[f"{force}_mean"].mean() ** 2 / components
    return series + max(floor - series.mean(), 0)


def _bracket_changes(chain: Chain, terms: list[Term]) -> dict[Bracket, np.ndarray]:
    if not chain.has("start", "end"):
        return {}
    return {
        bracket: -np.sum([force_change(chain.columns, stem) for stem in stems], axis=0)
        for bracket, stems in columns_of(terms).items()
        if all(f"{stem}_end" in chain.columns for stem in stems)
    }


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
