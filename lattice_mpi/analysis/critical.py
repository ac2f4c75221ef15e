"""The critical mass: where m_PCAC vanishes, on a straight line in the bare mass. Serial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from lattice_mpi.statistics.estimates import Estimate

LEAST_P_VALUE = 0.05  # of a line that fits
# Errors by which the slope must be above zero; with fewer, the intercept has no Gaussian error.
LEAST_SLOPE = 3.0
FARTHEST = 3.0  # the longest extrapolation without a warning, in ranges of the fitted masses


@dataclass(frozen=True)
class CriticalMass:
    """The line m_PCAC = slope (m₀ - mass). Its errors are statistical.

    Attributes
    ----------
    masses
        The bare masses that it was fitted to.
    p_value
        Of the fit; NaN for two masses.
    warnings
        Why to trust it less than its error says.
    """

    mass: Estimate
    slope: Estimate
    masses: tuple[float, ...]
    p_value: float
    warnings: list[str]


def critical_mass(masses: Sequence[float], pcac: Sequence[Estimate]) -> CriticalMass | None:
    """From independent runs of one theory, of which several may share a mass.

    The heaviest masses are left out until the line fits. None unless m_PCAC is known at two
    masses and rises significantly.
    """
    x, y, errors = _by_mass(masses, pcac)
    for count in range(len(x), 1, -1):
        centre = np.average(x[:count], weights=errors[:count] ** -2)
        height, slope, p_value = _line(x[:count] - centre, y[:count], errors[:count])
        if not p_value < LEAST_P_VALUE:
            break
    else:
        return None
    if slope.value < LEAST_SLOPE * slope.error:
        return None
    distance = height.value / slope.value
    error = math.hypot(height.error, distance * slope.error) / slope.value
    zero, fitted = Estimate(float(centre - distance), error), tuple(x[:count].tolist())
    return CriticalMass(zero, slope, fitted, p_value, _warnings(zero, fitted, x[count:]))


def _by_mass(masses: Sequence[float], pcac: Sequence[Estimate]) -> np.ndarray:
    """The distinct masses, ascending, with the weighted mean of their values and its error."""
    known: dict[float, list[Estimate]] = {}
    for mass, estimate in zip(masses, pcac, strict=True):
        if math.isfinite(estimate.value) and 0 < estimate.error < math.inf:
            known.setdefault(mass, []).append(estimate)
    rows = []
    for mass, estimates in sorted(known.items()):
        weights = [each.error**-2 for each in estimates]
        value = np.average([each.value for each in estimates], weights=weights)
        rows.append((mass, value, sum(weights) ** -0.5))
    return np.array(rows).reshape(-1, 3).T


def _line(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> tuple[Estimate, Estimate, float]:
    """Height at 0, slope and p-value. With x about its weighted mean, the two are uncorrelated."""
    weights = errors**-2
    height = Estimate(float(weights @ y / weights.sum()), float(weights.sum() ** -0.5))
    slope = Estimate(float(weights @ (x * y) / (weights @ x**2)), float((weights @ x**2) ** -0.5))
    chi_squared = weights @ (y - height.value - slope.value * x) ** 2
    return height, slope, float(chdtrc(len(x) - 2, chi_squared)) if len(x) > 2 else math.nan


def _warnings(zero: Estimate, fitted: tuple[float, ...], left_out: np.ndarray) -> list[str]:
    warnings = []
    if len(left_out):
        warnings.append(
            "m_PCAC is not linear in the bare mass, so the critical mass leaves out the runs at "
            + ", ".join(f"{mass:g}" for mass in left_out)
        )
    if len(fitted) == 2:
        warnings.append(
            "the critical mass rests on two masses, which cannot show whether m_PCAC is linear"
        )
    if fitted[0] - zero.value > FARTHEST * (fitted[-1] - fitted[0]):
        warnings.append(
            f"the critical mass {zero} is extrapolated far beyond the masses {fitted[0]:g} to "
            f"{fitted[-1]:g}; add a lighter run"
        )
    return warnings
