"""Estimates from a Markov chain, with errors by the Γ-method (Wolff, hep-lat/0306017).

Serial, and imports numpy alone. A series too short for an estimate gives NaN, never a warning.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lattice_mpi.statistics.drift import drifts

WINDOW_FACTOR = 2.0  # Wolff's S, at the default of pyerrors


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error; either may be NaN."""

    value: float
    error: float

    def as_json(self) -> dict[str, float | None]:
        """The value and the error, with None for one that is not finite."""
        return {"value": _finite(self.value), "error": _finite(self.error)}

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
        return Estimate(math.nan, math.nan)
    scale = float(np.abs(values).max()) or 1.0  # exp(-ΔH) can overflow when squared
    values = values / scale
    time = autocorrelation_time(values).value
    error = math.sqrt(2 * time * values.var() * (1 + 1 / values.size) / values.size)
    return Estimate(scale * float(values.mean()), scale * error)


def variance(series: ArrayLike) -> Estimate:
    """The variance of a series, with an error that allows for autocorrelation."""
    values = np.asarray(series, dtype=float)
    if values.size < 2:
        return Estimate(math.nan, math.nan)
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
    values = np.asarray(series, dtype=float)
    size = values.size
    if size < 2 or not np.isfinite(values).all():
        return Estimate(math.nan, math.nan)
    gamma = _autocovariance(values)
    if size < 4 or gamma[0] == 0:
        return Estimate(0.5, 0.0)
    windows = np.arange(1, gamma.size)
    times = np.maximum(0.5 + np.cumsum(gamma[1:] / gamma[0]), 0.5 + 1e-12)
    decay = WINDOW_FACTOR / np.log((2 * times + 1) / (2 * times - 1))
    # Stop where the noise that a longer sum adds outweighs the tail that it leaves out.
    stop = np.exp(-windows / decay) < decay / np.sqrt(windows * size)
    best = int(np.argmax(stop)) if stop.any() else -1
    window, time = int(windows[best]), float(times[best])
    unbiased = time * (1 + (2 * window + 1) / size) / (1 + 1 / size)
    return Estimate(unbiased, 2 * time * math.sqrt(abs(window + 0.5 - time) / size))


def thermalisation(series: ArrayLike) -> int:
    """How many leading rows still drift; more than half of them if the drift has not ended.

    The cut is the one that leaves the mean with the least naive error (White's MSER rule). It is
    made only if the series `drifts`.
    """
    values = np.asarray(series, dtype=float)
    if not drifts(values):
        return 0
    backwards = values[::-1] - values[-1]
    kept = np.arange(1, values.size + 1)
    spread = np.cumsum(backwards**2) / kept - (np.cumsum(backwards) / kept) ** 2
    return int(np.argmin((spread / kept)[::-1][: 3 * values.size // 4 + 1]))


def _autocovariance(values: np.ndarray) -> np.ndarray:
    size, lags = values.size, values.size // 2
    padded = 1 << (size + lags).bit_length()
    spectrum = np.fft.rfft(values - values.mean(), padded)
    return np.fft.irfft(np.abs(spectrum) ** 2, padded)[:lags] / (size - np.arange(lags))


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
