"""Var(ΔH) at any point: by the paper's formula, and by the default model. Serial.

The default model writes ΔH as a sum over the levels,

    c_U U + c_W W + R,

with U and W as in `measurement`, their measured variances and correlations, and the higher orders
R. These have a part linear in the force, of variance r h⁸ ⟨|F|²⟩, which is the error of the
quadrature that the kicks make; and a nonlinear part from the stiffest modes, of variance
r' h⁸ Var(U) λ², where λ = Var(U) / ⟨|F|²⟩ is those modes' squared frequency.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from lattice_mpi.tuning.curves import Curve, Datum, Priors, smooth_curve
from lattice_mpi.tuning.fits import SIGNIFICANCE, Fit
from lattice_mpi.tuning.forms import W_PER_FORCE, Fitter
from lattice_mpi.tuning.measurement import Bracket, Measurement, shadow_coefficient
from lattice_mpi.tuning.point import HEAVY, RATIO, SECOND_ORDER, Level, Values
from lattice_mpi.tuning.replicas import CENTRAL, EVERY, Pick, errors, noise

Parameters = dict[str, Values]
Pair = tuple[str, str, str, str, bool]  # two kinds with a bracket each; whether on the same level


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
        return sum(2 * (x.step**2 / 72) ** 2 * self._spread[x.kind](x, pick) for x in levels)


@dataclass(frozen=True)
class _Sizes:
    """What the curves say of some levels, before the higher orders' parameters enter."""

    levels: list[Level]
    mean_square: list[Values]
    log_mass: list[Values]
    variances: dict[Bracket, Values]  # without W where the brackets were never measured
    correlations: dict[tuple[Bracket, Bracket], Values]


class CorrelatedEnergy:
    """The default model.

    Attributes
    ----------
    higher_orders
        The fit of R to the measured ΔH. If there is none, R has its prior size for probes, and
        is left out for other codes' files, whose forces may be normalised differently.
    """

    def __init__(self, fitter: Fitter) -> None:
        self._scale = fitter.scale
        self._mean = {kind: fitter.mean_square(kind) for kind in fitter.kinds}
        self._u = {kind: fitter.u_variance(kind, mean) for kind, mean in self._mean.items()}
        w = {kind: fitter.w_variance(kind, mean) for kind, mean in self._mean.items()}
        self._w = {kind: curve for kind, curve in w.items() if curve}
        self._correlations = _fit_correlations(fitter)
        runs = [measured for measured in fitter.measurements if measured.log_total is not None]
        self._priors = _priors(fitter.kinds, {x.scheme for run in runs for x in run.levels})
        self.higher_orders = self._fit_higher_orders(runs, fitter.rng) if runs else None
        if self.higher_orders:
            self._parameters = self.higher_orders.parameters
        else:
            centre, width = np.array(list(self._priors.values())).T
            is_probed = all(measured.chain.is_probe for measured in fitter.measurements)
            centre[0], width[0] = centre[0] if is_probed else -math.inf, 1.0
            self._parameters = centre[:, None] + width[:, None] * noise(fitter.rng, centre.size)

    def knows_brackets(self, kind: str) -> bool:
        """Whether W was measured on this kind of level, so that α can be optimised."""
        return kind in self._w

    def variance(self, levels: list[Level], pick: Pick) -> Values:
        """Var(ΔH) from these levels."""
        parameters = dict(zip(self._priors, self._parameters[:, pick], strict=True))
        amplitudes = _Amplitudes(self._sizes(levels, pick), parameters)
        return amplitudes.variance(amplitudes.left_by(set()))

    def _sizes(self, levels: list[Level], pick: Pick) -> _Sizes:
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
        log_mass = [self._scale.features(level).get("v", 0.0) for level in levels]
        return _Sizes(levels, mean_square, log_mass, variances, correlations)

    def _fit_higher_orders(self, runs: list[Measurement], rng: np.random.Generator) -> Fit:
        centre, width = np.array(list(self._priors.values())).T
        observed = np.array([value for run in runs for value in _observed(run)])
        sigma = np.maximum(errors(observed), 0.02)
        central = [self._sizes(run.levels, CENTRAL) for run in runs]

        def predicted(shifts: np.ndarray, sizes: list[_Sizes] = central) -> np.ndarray:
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


class _Amplitudes:
    """ΔH as a combination of the brackets, each scaled to unit variance, and independent noise."""

    def __init__(self, sizes: _Sizes, parameters: Parameters) -> None:
        self.leading: dict[Bracket, Values] = {}
        self.higher: dict[Bracket, Values] = {}
        self.correlations = dict(sizes.correlations)
        self.noise: Values = 0.0
        for index, level in enumerate(sizes.levels):
            kind, mean_square = level.kind, sizes.mean_square[index]
            u, w = sizes.variances[index, "U"], sizes.variances.get((index, "W"))
            if w is None:
                w = mean_square * np.exp(parameters[f"unmeasured W, {kind}"])
                correlation = np.tanh(parameters[f"unmeasured W with U, {kind}"])
                self.correlations[(index, "U"), (index, "W")] = correlation
            self.leading[index, "U"] = shadow_coefficient(level, "U") * np.sqrt(u)
            self.leading[index, "W"] = shadow_coefficient(level, "W") * np.sqrt(w)

            log_mass = sizes.log_mass[index]
            linear = mean_square * _strength("linear", level, log_mass, parameters)
            nonlinear = u**3 / mean_square**2 * _strength("nonlinear", level, log_mass, parameters)
            quadrature = _quadrature_error(level)
            self.higher[index, "U"] = parameters[f"along U, {kind}"] * np.sqrt(linear + nonlinear)
            self.higher[index, "W"] = parameters[f"along W, {kind}"] * quadrature * np.sqrt(linear)
            self.noise = self.noise + linear * np.maximum(quadrature**2, 1) + nonlinear

    def left_by(self, removed: set[Bracket]) -> dict[Bracket, Values]:
        """The amplitudes of ΔH less the leading terms of these brackets."""
        return {
            key: higher if key in removed else higher + self.leading[key]
            for key, higher in self.higher.items()
        }

    def variance(self, amplitudes: dict[Bracket, Values]) -> Values:
        """The variance of such a combination."""
        diagonal = sum(amplitude**2 for amplitude in amplitudes.values())
        cross = sum(
            2 * c * amplitudes[a] * amplitudes[b] for (a, b), c in self.correlations.items()
        )
        # Correlations fitted one by one need not make a positive matrix.
        return np.maximum(diagonal + cross, diagonal / 10) + self.noise

    def covariance(self, amplitudes: dict[Bracket, Values], key: Bracket) -> Values:
        """The covariance of such a combination with one bracket."""
        return amplitudes[key] + sum(
            c * amplitudes[b if a == key else a]
            for (a, b), c in self.correlations.items()
            if key in (a, b)
        )


def _strength(part: str, level: Level, log_mass: Values, parameters: Parameters) -> Values:
    """r h⁸ or r' h⁸, with their growth towards large steps."""
    exponent = parameters["linear"] + parameters[f"{part}, {level.kind}"]
    exponent = exponent + parameters[f"{part} slope, {level.kind}"] * log_mass
    if level.scheme not in SECOND_ORDER:
        exponent = exponent + parameters[level.scheme]
    growth = parameters[f"{part} growth"] * np.minimum(level.step, 1.5) ** 2
    return np.exp(exponent + growth) * level.step**8


def _quadrature_error(level: Level) -> Values:
    """The h⁴ error of the kicks as a quadrature rule, relative to Simpson's (α = 1/6)."""
    return (7 - 30 * level.alpha) / 2 if level.scheme in SECOND_ORDER else 0.0


def _priors(kinds: list[str], schemes: set[str]) -> Priors:
    priors: Priors = {
        "linear": (math.log(0.003), 3.0),
        "linear growth": (2.5, 1.0),
        "nonlinear growth": (3.0, 2.0),
    }
    priors |= {scheme: (-3.0, 3.0) for scheme in sorted(schemes) if scheme not in SECOND_ORDER}
    for kind in kinds:
        nonlinear = {RATIO: -2.0, HEAVY: -4.5}.get(kind, -6.0)
        priors |= {
            f"linear, {kind}": (0, 0.4),
            f"linear slope, {kind}": (0, 0.3),
            f"nonlinear, {kind}": (nonlinear, 1.5),
            f"nonlinear slope, {kind}": (0, 0.7),
            f"along U, {kind}": (0.3, 0.4),
            f"along W, {kind}": (1.5, 0.7),
            f"unmeasured W, {kind}": (math.log(W_PER_FORCE), 0.4),
            f"unmeasured W with U, {kind}": (0, 0.3),
        }
    return priors


def _observed(run: Measurement) -> list[np.ndarray]:
    logs = [value for value in (run.log_total, run.log_residual) if value is not None]
    return logs + list(run.residual_correlations.values() if len(logs) == 2 else ())


def _expected(run: Measurement, sizes: _Sizes, parameters: Parameters) -> list[Values]:
    """The model's values of what `_observed` lists."""
    amplitudes = _Amplitudes(sizes, parameters)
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
    priors: Priors = {"1": (0, 0.4), "v": (0, 0.08)}
    features = fitter.scale.features
    return {
        pair: smooth_curve(points, features, priors, fitter.rng, link=lambda x: np.clip(x, -1, 1))
        for pair, points in data.items()
    }
