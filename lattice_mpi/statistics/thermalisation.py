"""How much of a history is thermalisation. Serial; numpy alone."""

import numpy as np
from numpy.typing import ArrayLike

from lattice_mpi.statistics.drift import FEWEST_ROWS, drifts

# White's rule cuts where the drift is lost in the noise, which is before it has ended.
_MARGIN = 1.5


def thermalisation(series: ArrayLike) -> int:
    """How many leading rows still drift; more than half of them if the drift has not ended."""
    values = np.asarray(series, dtype=float)
    return _least_error_cut(values, 3 / 4) if drifts(values) else 0


def settled_from(series: np.ndarray, trust: float = 1.0, starts_afar: bool = False) -> int | None:
    """The first row that an average may hold; None if that is not in the first half.

    `trust` is as for `drifts`. A series that `starts_afar` from equilibrium is cut even if it is so
    long that the test overlooks its first rows.
    """
    cut = 0
    if starts_afar and series.size >= FEWEST_ROWS and not drifts(series):
        cut = _least_error_cut(series, 1 / 2 / _MARGIN)
    while drifts(series[cut:], trust):
        more = _least_error_cut(series[cut:], 3 / 4)
        cut += more
        if not more or _MARGIN * cut > series.size / 2:
            return None
    return round(_MARGIN * cut)


def _least_error_cut(values: np.ndarray, share: float) -> int:
    """The one within this share of the rows that leaves the least naive error (White's MSER)."""
    backwards = values[::-1] - values[-1]
    kept = np.arange(1, values.size + 1)
    spread = np.cumsum(backwards**2) / kept - (np.cumsum(backwards) / kept) ** 2
    return int(np.argmin((spread / kept)[::-1][: int(share * values.size) + 1]))
