"""Whether a history drifts, when its autocorrelation time is not known. Serial; numpy alone.

A short history cannot give its own autocorrelation time, and a test that trusts the estimate takes
slow fluctuations for drift. So this one averages the likelihood over all plausible times, with a
drift and without, and compares the two averages. That is the most powerful test against these
drifts on average (Neyman and Pearson's lemma). The mean and the scale are integrated out.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

FEWEST_ROWS = 12
# The odds that count as a drift. Below so many rows they rise, since a usual slow mode
# then spans the history. `benchmarks/drift.py` measures the false rate that sets both.
_ODDS, _SHORT_HISTORY = 10.0, 80

_MOST_BLOCKS = 32
# A stationary history is white noise and one slow mode, which has this share of the variance.
_SLOW_SHARES = (0.3, 0.7, 0.97)
_SLOW_TIMES = 8  # tried, from a quarter of a block up to the longest
# A mode that is slower than both of these counts as a drift: the history does not sample it.
_LONGEST_TIME_SHARE, _LONGEST_TIME_ROWS = 1 / 8, 12
# A drift is a exp(-row / time). The last of these times, in histories, makes a straight line.
_DECAY_TIMES = np.array([1 / 64, 1 / 16, 1 / 6, 1 / 2, 10])
_DRIFT_SIZES = np.array([4.0, 16.0])  # the typical a, in its own standard errors


def drifts(series: ArrayLike, trust: float = 1.0) -> bool:
    """Whether the series has not settled. `trust` is the odds that it has, before the data.

    False alarms are rarer than 2% while the autocorrelation time is below a tenth of its length.
    """
    shortness = max(1, _SHORT_HISTORY / max(np.size(series), 1))
    return log_odds_of_drift(series) > math.log(_ODDS * shortness * trust)


def log_odds_of_drift(series: ArrayLike) -> float:
    """The log of the Bayes factor; -inf for a series that is short, constant or not finite."""
    values = np.asarray(series, dtype=float)
    if values.size < FEWEST_ROWS or not np.isfinite(values).all():
        return -math.inf
    block = math.ceil(values.size / _MOST_BLOCKS)
    count = values.size // block
    # Differences of the blocks' means are free of the unknown mean.
    means = (values - values[0])[: count * block].reshape(count, block).mean(axis=1)
    steps = np.diff(means)
    if not steps.any():
        return -math.inf
    shapes = np.diff(np.exp(-np.linspace(0, 1, count)[:, None] / _DECAY_TIMES), axis=0)
    columns = np.column_stack([steps / np.abs(steps).max(), shapes])
    roots = np.linalg.cholesky(np.array(list(_step_covariances(count, block))))
    white = np.linalg.solve(roots, columns[None])
    data, shapes = white[..., 0], white[..., 1:]
    squares = np.sum(data**2, axis=1)
    # A Gaussian in n dimensions, integrated over its scale, is |C|^(-1/2) (x C⁻¹ x)^(-n/2).
    log_determinants = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    still = -(log_determinants + steps.size * np.log(squares)) / 2
    # A drift of random size adds a matrix of rank one to C (Sherman and Morrison's formula).
    explained = np.einsum("ci,cis->cs", data, shapes) ** 2 / np.sum(shapes**2, axis=1)
    explained /= squares[:, None]
    sizes = _DRIFT_SIZES[:, None, None] ** 2
    gain = -(np.log1p(sizes) + steps.size * np.log1p(-explained * sizes / (1 + sizes))) / 2
    return _log_mean_exp(still[:, None] + gain) - _log_mean_exp(still)


def _step_covariances(count: int, block: int) -> Iterator[np.ndarray]:
    """For each stationary model, that of the differences between `count` means of `block` rows."""
    longest = max(_LONGEST_TIME_SHARE * count * block, _LONGEST_TIME_ROWS)
    places, offsets = np.arange(count), np.arange(1 - block, block)
    lags = np.abs(block * places[:, None] + offsets)  # between rows of blocks so many places apart
    pairs = block - np.abs(offsets)
    for time in np.geomspace(block / 4, longest, _SLOW_TIMES):
        slow = (np.exp(-lags / time) @ pairs / block)[np.abs(places[:, None] - places)]
        for share in _SLOW_SHARES:
            covariance = share * slow + (1 - share) * np.eye(count)
            yield np.diff(np.diff(covariance, axis=0), axis=1)


def _log_mean_exp(logs: np.ndarray) -> float:
    return float(np.logaddexp.reduce(logs.ravel()) - math.log(logs.size))
