"""Var(|F|²) from the force's density on a few fields. Serial, and imports numpy alone.

|F|² is a sum of a local density, so its variance is the density's connected correlator summed over
all pairs of places. Pairs far apart add only noise, and are left out.
"""

import numpy as np

from lattice_mpi.statistics.estimates import squared_deviations

REACH = 2  # in blocks of 2⁴ sites
LARGEST_SHARE = 0.4  # of the lattice, that a window may cover


def near_pairs(blocks: np.ndarray) -> tuple[float, float]:
    """The sum of ρ(x) ρ(y) over near pairs, about the sample's own mean, and their share of all."""
    offsets = [np.minimum(np.arange(size), size - np.arange(size)) for size in blocks.shape]
    distances = sum(offset**2 for offset in np.ix_(*offsets))
    windows = (distances <= limit for limit in range(REACH**2, -1, -1))
    window = next((w for w in windows if np.mean(w) <= LARGEST_SHARE), np.equal(distances, 0))
    axes = tuple(range(blocks.ndim))
    power = np.abs(np.fft.rfftn(blocks - blocks.mean())) ** 2
    correlator = np.fft.irfftn(power, blocks.shape, axes)
    return float(correlator[window].sum()), float(np.mean(window))


def spread(squares: np.ndarray, pairs: np.ndarray, share: float) -> np.ndarray:
    """A series whose mean is Var(|F|²), from each sample's |F|² and `near_pairs`.

    Taking out a sample's own mean removes `share` of the variance; the differences between samples
    put it back.
    """
    if squares.size < 2:
        return pairs / (1 - share) if share < 1 else np.full(1, np.nan)
    return pairs + share * squared_deviations(squares)
