"""Whether links are elements of SU(N). Serial."""

import math
from itertools import combinations_with_replacement

import numpy as np

# Rounding over a run of any length stays far below this; single precision does not.
UNITARITY_TOLERANCE = 1e-9
_MATRICES_AT_ONCE = 2048


def unitarity_error(links: np.ndarray) -> float:
    """How far the worst link is from SU(N); infinite if one is not finite.

    A matrix is in SU(N) if its first N - 1 rows are orthonormal and its last is their `last_row`.
    This is the largest distance by which either condition fails.
    """
    colours = links.shape[-1]
    matrices = links.reshape(-1, colours, colours)
    worst = 0.0
    for start in range(0, len(matrices), _MATRICES_AT_ONCE):
        # With the matrix indices first, numpy's inner loops are long.
        rows = np.ascontiguousarray(matrices[start : start + _MATRICES_AT_ONCE].transpose(1, 2, 0))
        with np.errstate(all="ignore"):
            squares = [_square(rows[-1] - last_row(rows[:-1])).sum(axis=0).max()]
            for i, j in combinations_with_replacement(range(colours - 1), 2):
                squares.append(_square((rows[i] * rows[j].conj()).sum(axis=0) - (i == j)).max())
        if not np.isfinite(squares).all():
            return math.inf
        worst = max(worst, *squares)
    return math.sqrt(worst)


def link_fault(links: np.ndarray) -> str | None:
    """What is wrong with these links, in words; None if they lie in SU(N)."""
    error = unitarity_error(links)
    if error <= UNITARITY_TOLERANCE:
        return None
    if math.isinf(error):
        return "some links are NaN or infinite"
    return f"some links are not special unitary (off by {error:.1e})"


def last_row(rows: np.ndarray) -> np.ndarray:
    """What completes N - 1 orthonormal rows [row, column, …] to SU(N): conjugate cofactors."""
    colours = rows.shape[1]
    row = np.empty(rows.shape[1:], np.complex128)
    for column in range(colours):
        minor = _determinant(rows, [other for other in range(colours) if other != column])
        row[column] = (-minor if (colours - 1 + column) % 2 else minor).conj()
    return row


def _square(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _determinant(rows: np.ndarray, columns: list[int]) -> np.ndarray:
    # LAPACK's overhead on each matrix is ten times the work on the smallest ones.
    if len(columns) == 1:
        return rows[0, columns[0]]
    if len(columns) == 2:
        left, right = columns
        return rows[0, left] * rows[1, right] - rows[0, right] * rows[1, left]
    return np.linalg.det(np.moveaxis(rows[:, columns], (0, 1), (-2, -1)))
