"""Whether links are elements of a group, and of which. Only `evident_subgroup` is collective."""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from lattice_mpi.parallel.collective import SERIAL, Comm
from lattice_mpi.theory.groups import SIZES, Group

# Rounding over a run of any length stays far below this; single precision does not.
UNITARITY_TOLERANCE = 1e-9
_MATRICES_AT_ONCE = 2048


def unitarity_error(links: np.ndarray, group: Group | None = None) -> float:
    """How far the worst link is from `group`, by default SU(N); infinite if one is not finite.

    A matrix is in SU(N) if its first N - 1 rows are orthonormal and its last is their `last_row`.
    This is the largest distance by which either condition fails, or that of `subgroup_error`.
    """
    worst = 0.0
    for matrices in _chunks(links):
        # With the matrix indices first, numpy's inner loops are long.
        rows = np.ascontiguousarray(matrices.transpose(1, 2, 0))
        with np.errstate(all="ignore"):
            squares = [_square(rows[-1] - last_row(rows[:-1])).sum(axis=0).max()]
            for i, j in combinations_with_replacement(range(len(rows) - 1), 2):
                squares.append(_square((rows[i] * rows[j].conj()).sum(axis=0) - (i == j)).max())
        if not np.isfinite(squares).all():
            return math.inf
        worst = max(worst, *squares)
    return max(math.sqrt(worst), subgroup_error(links, group) if group else 0.0)


def subgroup_error(links: np.ndarray, group: Group) -> float:
    """How far the worst entry of links in SU(N) is from the form that `group` gives them.

    Within SU(N), the real matrices are SO(N), and those of the form [[a, b], [-b*, a*]] are Sp(N).
    """
    if group.family == "SO":
        return max(float(np.abs(matrices.imag).max()) for matrices in _chunks(links))
    if group.family == "Sp":
        kind = group.link
        gaps = (matrices - kind.whole(matrices[:, : kind.rows]) for matrices in _chunks(links))
        return math.sqrt(max(_square(gap).max() for gap in gaps))
    return 0.0


def link_fault(links: np.ndarray, group: Group | None = None) -> str | None:
    """What is wrong with these links, in words; None if they lie in `group`, by default SU(N)."""
    if group and links.shape[-1] != group.colours:
        return f"the links are {links.shape[-1]}x{links.shape[-1]} matrices, not {group.name}"
    error = unitarity_error(links)
    if math.isinf(error):
        return "some links are NaN or infinite"
    if error > UNITARITY_TOLERANCE:
        return f"some links are not special unitary (off by {error:.1e})"
    if group and (error := subgroup_error(links, group)) > UNITARITY_TOLERANCE:
        return f"some links are not in {group.name} (off by {error:.1e})"
    return None


def evident_subgroup(
    links: np.ndarray, comm: Comm = SERIAL, tolerance: float = UNITARITY_TOLERANCE
) -> Group | None:
    """Collective: Sp(N) or SO(N), if the ranks' links in SU(N) lie in that group and fill it.

    To lie in it is no evidence: so do the unit field, and abelian backgrounds, of any theory.
    Links fill a group if they spread along every direction of its algebra.
    """
    colours = links.shape[-1]
    for group in (Group(colours, "Sp"), Group(colours, "SO")):
        if colours not in SIZES[group.family]:
            continue
        inside = all(subgroup_error(matrices, group) <= tolerance for matrices in _chunks(links))
        if all(comm.allgather(inside)):
            moments = np.mean(comm.allgather(_algebra_moments(links, group)), axis=0)
            least, *_, most = np.linalg.eigvalsh(moments)
            # An empty direction comes out as rounding of the fullest, or of the links.
            if least > max(1e-12 * most, tolerance**2):
                return group
    return None


def _algebra_moments(links: np.ndarray, group: Group) -> np.ndarray:
    """The mean over links of c_a c_b, where c_a = Im Tr T_a U."""
    generators = group.generators.reshape(group.dimension, -1).conj().T
    parts = ((chunk.reshape(len(chunk), -1) @ generators).imag for chunk in _chunks(links))
    return np.sum([part.T @ part for part in parts], axis=0) / math.prod(links.shape[:-2])


def ends_open(links: np.ndarray) -> bool:
    """Whether they are a block [t, x, y, z, direction, N, N] whose last time links are zero."""
    return links.ndim == 7 and not links[-1, :, :, :, 0].any()


def _chunks(links: np.ndarray) -> Iterator[np.ndarray]:
    """All links that exist."""
    for part in (links[:-1], links[-1, :, :, :, 1:]) if ends_open(links) else (links,):
        matrices = part.reshape(-1, *links.shape[-2:])
        for start in range(0, len(matrices), _MATRICES_AT_ONCE):
            yield matrices[start : start + _MATRICES_AT_ONCE]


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
