"""Fit a constant to an effective mass, and choose the window. Serial.

The fit weighs each point by its own variance alone, which stays stable with few measurements. Its
error and its p-value do allow for the correlations between times and along the chain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from lattice_mpi.observables.history import History
from lattice_mpi.statistics.estimates import mean

LEAST_P_VALUE = 0.05
FEWEST_POINTS = 3  # that must agree to be called a plateau
FEWEST_MEASUREMENTS = 4  # to judge whether they agree
# Excited states fall by about e⁻⁴·⁵, from 1 to an error of 1%, up to the first time at which a fit
# passes. Starting later by this share of that time leaves them a tenth of an error.
SAFETY = 1 / 2
_ROUNDING = 1e-12  # the least relative error, for data without noise

Window = tuple[int, int]  # the first and the last time slice


@dataclass(frozen=True)
class EffectiveMass:
    """A mass at each time up to T/2, for as long as it has a signal.

    Attributes
    ----------
    times
        Whole for a value on a time slice, and half-way for one from two slices.
    points
        The histories, as [measurement, time].
    """

    times: np.ndarray
    points: History

    @property
    def values(self) -> np.ndarray:
        return self.points.values.mean(axis=0) if len(self.times) else np.empty(0)

    @property
    def errors(self) -> np.ndarray:
        return _errors(self.points.values) if len(self.times) else np.empty(0)


@dataclass(frozen=True)
class MassFit:
    """A constant fitted to an effective mass.

    Attributes
    ----------
    effective
        What was fitted.
    mass
        The history of the result; empty if no point with a signal lies in the window.
    window
        The time slices that were fitted.
    p_value
        Of the fit; NaN for a single point or too few measurements.
    plateau
        Whether the points are level. If not, and the window is automatic, it holds the last point.
    """

    effective: EffectiveMass
    mass: History
    window: Window | None = None
    p_value: float = math.nan
    plateau: bool = False


def fit_mass(effective: EffectiveMass, window: Window | None = None) -> MassFit:
    """The fit in a given window, or in an automatic one."""
    times = effective.times
    if window is None:
        first, level = _automatic_start(effective)
        chosen = np.arange(len(times)) >= first
    else:
        chosen = (window[0] <= times) & (times <= window[1])
    if not chosen.any():
        return MassFit(effective, History())
    mass, p_value = _constant(effective.points.values[:, chosen])
    return MassFit(
        effective,
        effective.points.with_values(mass),
        (math.floor(times[chosen][0]), math.ceil(times[chosen][-1])),
        p_value,
        level if window is None else p_value >= LEAST_P_VALUE,
    )


def _automatic_start(effective: EffectiveMass) -> tuple[int, bool]:
    """The first point to fit, and whether there is a plateau."""
    count = len(effective.times)
    for first in range(count - FEWEST_POINTS + 1):
        if _constant(effective.points.values[:, first:])[1] >= LEAST_P_VALUE:
            return min(first + math.ceil(SAFETY * effective.times[first]), count - 2), True
    return count - 1, False


def _constant(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The history of the weighted mean of [measurement, time], and the p-value of that fit."""
    measurements, count = points.shape
    if measurements < FEWEST_MEASUREMENTS or count == 1:
        return points.mean(axis=1), math.nan
    # Weights that held each point's noisy autocorrelation time would make the error too small.
    errors = points.std(axis=0) / math.sqrt(measurements)
    errors = np.maximum(errors, _ROUNDING * (1 + np.abs(points).max()))
    constant = np.average(points, axis=1, weights=errors**-2)
    return constant, _p_value((points - constant[:, None]) / errors)


def _p_value(residuals: np.ndarray) -> float:
    """The chance of so large a χ² = Σ mean(residual)², from the residuals' histories.

    Its expected value is the sum of their squared errors (Bruno and Sommer, arXiv:2209.14188).
    The ratio of the two is close to Fisher's F, with Satterthwaite's degrees of freedom.
    """
    chi_squared = float((residuals.mean(axis=0) ** 2).sum())
    expected = float((_errors(residuals) ** 2).sum())
    covariance = np.cov(residuals, rowvar=False)
    if not (expected > _ROUNDING and covariance.any()):
        return float(chi_squared < 1)
    freedom = np.trace(covariance) ** 2 / (covariance**2).sum()
    independent = np.trace(covariance) / expected
    return float(fdtrc(freedom, freedom * max(independent - 1, 1), chi_squared / expected))


def _errors(histories: np.ndarray) -> np.ndarray:
    return np.array([mean(history).error for history in histories.T])
