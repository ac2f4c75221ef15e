"""Whether links are elements of SU(N). Serial."""

import math

import numpy as np

# Rounding over a run of any length stays far below this; single precision does not.
UNITARITY_TOLERANCE = 1e-9
_MATRICES_AT_ONCE = 4096


def unitarity_error(links: np.ndarray) -> float:
    """The largest entry of |U U† - 1| and |det U - 1|; infinite if a link is not finite."""
    colours = links.shape[-1]
    matrices = links.reshape(-1, colours, colours)
    worst = 0.0
    for start in range(0, len(matrices), _MATRICES_AT_ONCE):
        batch = matrices[start : start + _MATRICES_AT_ONCE]
        # With the matrix indices first, numpy's inner loops are long.
        entries = np.ascontiguousarray(batch.transpose(1, 2, 0))
        with np.errstate(all="ignore"):
            product = (entries[:, None] * entries.conj()).sum(axis=2)
            errors = (
                np.abs(product - np.eye(colours)[..., None]).max(),
                np.abs(_determinant(entries) - 1).max(),
            )
        if not np.isfinite(errors).all():
            return math.inf
        worst = max(worst, *errors)
    return float(worst)


def link_fault(links: np.ndarray) -> str | None:
    """What is wrong with these links, in words; None if they lie in SU(N)."""
    error = unitarity_error(links)
    if error <= UNITARITY_TOLERANCE:
        return None
    if math.isinf(error):
        return "some links are NaN or infinite"
    return f"some links are not special unitary (off by {error:.1e})"


def _determinant(entries: np.ndarray) -> np.ndarray:
    """Of matrices [row, column, which]. LAPACK is slow on the smallest."""
    if len(entries) == 2:
        return entries[0, 0] * entries[1, 1] - entries[0, 1] * entries[1, 0]
    if len(entries) == 3:
        return (entries[0] * np.cross(entries[1], entries[2], axis=0)).sum(axis=0)
    return np.linalg.det(entries.transpose(2, 0, 1))
