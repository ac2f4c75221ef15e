"""Estimates from a Markov chain, with errors by the Γ-method (Wolff, hep-lat/0306017).

Serial, and imports numpy alone. A series too short for an estimate gives NaN, never a warning.
These errors are raw, to weigh points in fits. Those that a user sees come from `history`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice_mpi.statistics.autocorrelation import gamma_method


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error. Either may be NaN, and `reason` may then say why."""

    value: float
    error: float
    reason: str | None = None

    @classmethod
    def unknown(cls, reason: str | None = None) -> "Estimate":
        return cls(math.nan, math.nan, reason)

    @classmethod
    def from_json(cls, found: Mapping[str, Any]) -> "Estimate":
        value, error = (
            math.nan if found[key] is None else found[key] for key in ("value", "error")
        )
        return cls(value, error, found.get("reason"))

    def as_json(self) -> dict[str, Any]:
        """The value and the error, with None for one that is not finite, and any reason."""
        numbers = {"value": finite_or_none(self.value), "error": finite_or_none(self.error)}
        return numbers | ({"reason": self.reason} if self.reason else {})

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, abs(factor) * self.error, self.reason)

    def without_error(self, reason: str) -> "Estimate":
        return Estimate(self.value, math.nan, reason)

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return "unknown"
        if not 1e-12 * abs(self.value) < self.error < math.inf:
            return f"{self.value:.4g}"
        place = math.floor(math.log10(self.error))
        if self.error < 3 * 10.0**place:
            place -= 1
        if place >= 0:
            return f"{round(self.value, -place):.0f}({round(self.error, -place):.0f})"
        digits = f"{self.error:.1f}" if self.error >= 1 else round(self.error / 10.0**place)
        return f"{self.value:.{-place}f}({digits})"


def mean(series: ArrayLike) -> Estimate:
    """The mean of a series, with an error that allows for autocorrelation."""
    values = np.asarray(series, dtype=float)
    if values.size == 0 or not np.isfinite(values).all():
        return Estimate.unknown()
    scale = float(np.abs(values).max()) or 1.0  # exp(-ΔH) can overflow when squared
    values = values / scale
    return Estimate(float(values.mean()), gamma_method(values).error).times(scale)


def variance(series: ArrayLike) -> Estimate:
    """The variance of a series, with an error that allows for autocorrelation."""
    values = np.asarray(series, dtype=float)
    if values.size < 2:
        return Estimate.unknown()
    with np.errstate(over="ignore", invalid="ignore"):
        return mean(squared_deviations(values))


def squared_deviations(values: np.ndarray) -> np.ndarray:
    """The series whose mean is the unbiased variance of `values`."""
    # The sample mean absorbs one independent value's worth of the variance.
    absorbed = np.fmin(2 * autocorrelation_time(values).value / values.size, 0.5)
    return (values - values.mean()) ** 2 / (1 - absorbed)


def clipped(series: np.ndarray, reach: float = 6.0) -> np.ndarray:
    """The series within `reach` typical deviations, so that no spike rules its variance."""
    finite = series[np.isfinite(series)]
    if not finite.size:
        return np.zeros_like(series)
    centre = np.median(finite)
    limit = reach * np.quantile(np.abs(finite - centre), 0.6827)  # one σ of a Gaussian
    return np.clip(series, centre - limit, centre + limit)


def autocorrelation_time(series: ArrayLike) -> Estimate:
    """The integrated autocorrelation time, in rows: 0.5 where they are independent."""
    found = gamma_method(np.asarray(series, dtype=float))
    return Estimate(found.time, found.time_error)


def finite_or_none(number: float) -> float | None:
    """As JSON holds it."""
    return float(number) if math.isfinite(number) else None
