"""Var(ΔH) at any point, by the paper's formula or by fitting `shadow_terms`. Serial."""

import math
from collections import defaultdict
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from lattice_mpi.statistics.fits import SIGNIFICANCE, Fit
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, Pick, errors, noise
from lattice_mpi.tuning import paper, priors
from lattice_mpi.tuning.data.measurement import Bracket, Measurement
from lattice_mpi.tuning.data.point import Level, LevelKind
from lattice_mpi.tuning.model.curves import Curve, Datum, smooth_curve
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.model.shadow_terms import (
    Amplitudes,
    Parameters,
    Sizes,
    frequency,
    typical_parameters,
)
from lattice_mpi.tuning.paper import Values

# Two kinds of level with a bracket each, and whether they are the same level.
Pair = tuple[LevelKind, str, LevelKind, str, bool]

LEAST_ERROR = 0.02  # of an observable; a long run must not outweigh what the model leaves out


class EnergyModel(Protocol):
    """Predicts Var(ΔH) on the measured volume."""

    def variance(self, levels: list[Level], pick: Pick) -> Values:
        """Var(ΔH) from these levels."""


class PaperEnergy:
    """Var(ΔH) = 2 Var(δH), without the covariances between forces."""

    def __init__(self, fitter: Fitter) -> None:
        self._spread = {kind: fitter.spread(kind) for kind in fitter.kinds}

    def variance(self, levels: list[Level], pick: Pick) -> Values:
        """Var(ΔH) from these levels."""
        spreads = [self._spread[level.kind](level, pick) for level in levels]
        return paper.var_delta_h([level.step for level in levels], spreads)


class CorrelatedEnergy:
    """The default model.

    Attributes
    ----------
    higher_orders
        The fit of R to the measured ΔH. If there is none, R has its prior size for probes, and
        is left out for other codes' files, whose forces may be normalised differently.
    """

    def __init__(self, fitter: Fitter) -> None:
        self._frequency = frequency(fitter.scale.theory)
        self._mean = {kind: fitter.mean_square(kind) for kind in fitter.kinds}
        self._u = {kind: fitter.u_variance(kind, mean) for kind, mean in self._mean.items()}
        w = {kind: fitter.w_variance(kind, mean) for kind, mean in self._mean.items()}
        self._w = {kind: curve for kind, curve in w.items() if curve}
        self._correlations = _fit_correlations(fitter)
        runs = [measured for measured in fitter.measurements if measured.log_total is not None]
        schemes = {level.scheme for run in runs for level in run.levels}
        self._priors = typical_parameters(fitter.kinds, schemes)
        self.higher_orders = self._fit_higher_orders(runs, fitter.rng) if runs else None
        fit = self.higher_orders
        self._parameters = fit.parameters if fit else self._unfitted_parameters(fitter)

    def _unfitted_parameters(self, fitter: Fitter) -> np.ndarray:
        is_probed = all(measured.chain.is_probe for measured in fitter.measurements)
        size = self._priors["linear"][0] if is_probed else -math.inf
        assumed = self._priors | {"linear": (size, priors.UNFITTED_LINEAR_WIDTH)}
        centre, width = np.array(list(assumed.values())).T
        return centre[:, None] + width[:, None] * noise(fitter.rng, centre.size)

    def knows_brackets(self, kind: LevelKind) -> bool:
        """Whether W was measured on this kind of level, so that α can be optimised."""
        return kind in self._w

    def mean_square(self, level: Level) -> Values:
        """A level's ⟨|F|²⟩."""
        return self._mean[level.kind](level, CENTRAL)

    def variance(self, levels: list[Level], pick: Pick) -> Values:
        """Var(ΔH) from these levels."""
        parameters = dict(zip(self._priors, self._parameters[:, pick], strict=True))
        amplitudes = Amplitudes(self._sizes(levels, pick), parameters)
        return amplitudes.variance(amplitudes.left_by(set()))

    def _sizes(self, levels: list[Level], pick: Pick) -> Sizes:
        variances = {}
        for index, level in enumerate(levels):
            variances[index, "U"] = self._u[level.kind](level, pick)
            if level.kind in self._w:
                variances[index, "W"] = self._w[level.kind](level, pick)
        correlations = {
            (a, b): curve(levels[a[0]], pick)
            for a, b in combinations(variances, 2)
            if (curve := self._correlations.get(_pair(levels, a, b)))
        }
        mean_square = [self._mean[level.kind](level, pick) for level in levels]
        return Sizes(levels, mean_square, variances, correlations, self._frequency)

    def _fit_higher_orders(self, runs: list[Measurement], rng: np.random.Generator) -> Fit:
        centre, width = np.array(list(self._priors.values())).T
        observed = np.array([value for run in runs for value in _observed(run)])
        sigma = np.maximum(errors(observed), LEAST_ERROR)
        central = [self._sizes(run.levels, CENTRAL) for run in runs]

        def predicted(shifts: np.ndarray, sizes: list[Sizes] = central) -> np.ndarray:
            """The observables, for each column of shifts from the priors' centres."""
            values = centre[:, None] + width[:, None] * shifts
            parameters = dict(zip(self._priors, values, strict=True))
            rows = [
                x for pair in zip(runs, sizes, strict=True) for x in _expected(*pair, parameters)
            ]
            return np.array(np.broadcast_arrays(*rows))

        def residuals(shifts: np.ndarray) -> np.ndarray:
            return np.append((predicted(shifts[:, None])[:, 0] - observed[:, 0]) / sigma, shifts)

        def jacobian(shifts: np.ndarray) -> np.ndarray:
            moved = predicted(shifts[:, None] + 1e-6 * np.eye(centre.size, centre.size + 1, 1))
            slopes = (moved[:, 1:] - moved[:, :1]) / (1e-6 * sigma[:, None])
            return np.vstack([slopes, np.eye(centre.size)])

        best = least_squares(residuals, np.zeros(centre.size), jacobian, ftol=1e-5, max_nfev=60)
        chi2 = float(np.sum(best.fun[: sigma.size] ** 2))
        inverse = np.linalg.pinv(best.jac)
        dof = sigma.size - centre.size + float(np.sum(inverse**2))
        inflation = math.sqrt(chi2 / dof) if chdtrc(dof, chi2) < SIGNIFICANCE else 1.0
        # The replicas follow to first order, from those of the data, the curves and the priors.
        misfit = observed - predicted(best.x[:, None], [self._sizes(r.levels, EVERY) for r in runs])
        pulls = inflation * (misfit - misfit[:, :1]) / sigma[:, None]
        shifts = best.x[:, None] + inverse @ np.vstack([pulls, noise(rng, centre.size)])
        return Fit(tuple(self._priors), centre[:, None] + width[:, None] * shifts, chi2, dof)


def _observed(run: Measurement) -> list[np.ndarray]:
    logs = [value for value in (run.log_total, run.log_residual) if value is not None]
    return logs + list(run.residual_correlations.values() if len(logs) == 2 else ())


def _expected(run: Measurement, sizes: Sizes, parameters: Parameters) -> list[Values]:
    """The model's values of what `_observed` lists."""
    amplitudes = Amplitudes(sizes, parameters)
    expected = [np.log(amplitudes.variance(amplitudes.left_by(set())))]
    if run.log_residual is not None:
        left = amplitudes.left_by({key for key in amplitudes.leading if key in run.logs})
        variance = amplitudes.variance(left)
        expected.append(np.log(variance))
        for key in run.residual_correlations:
            expected.append(amplitudes.covariance(left, key) / np.sqrt(variance))
    return expected


def _pair(levels: list[Level], a: Bracket, b: Bracket) -> Pair:
    return levels[a[0]].kind, a[1], levels[b[0]].kind, b[1], a[0] == b[0]


def _fit_correlations(fitter: Fitter) -> dict[Pair, Curve]:
    data: dict[Pair, list[Datum]] = defaultdict(list)
    for run in fitter.measurements:
        for (a, b), value in run.correlations.items():
            data[_pair(run.levels, a, b)].append(Datum(run.levels[a[0]], value))
    features, rng = fitter.scale.features, fitter.rng
    return {
        pair: smooth_curve(
            points, features, priors.CORRELATION, rng, link=lambda x: np.clip(x, -1, 1)
        )
        for pair, points in data.items()
    }
