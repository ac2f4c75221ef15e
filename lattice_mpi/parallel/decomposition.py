"""How a lattice is cut over ranks. Serial: needs no MPI."""

import math
from itertools import product
from typing import cast

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, shown_extents
from lattice_mpi.settings.values import DIRECTIONS


def even_splits(extent: int) -> list[int]:
    """The rank counts that cut an extent into equal, even pieces."""
    return [ranks for ranks in range(1, extent // 2 + 1) if extent % (2 * ranks) == 0]


def surface(extents: Extents, shape: Extents) -> int:
    """The sites on the faces that a rank shares with other ranks."""
    local = [extent // ranks for extent, ranks in zip(extents, shape, strict=True)]
    return sum(2 * math.prod(local) // local[axis] for axis in range(4) if shape[axis] > 1)


def choose_shape(extents: Extents, ranks: int, requested: Extents | None = None) -> Extents:
    """The process grid: `requested` if it fits, or else the one of least surface."""
    if requested is not None:
        _check_shape(extents, ranks, requested)
        return requested
    shapes = [cast(Extents, shape) for shape in product(*map(even_splits, extents))]
    fitting = [shape for shape in shapes if math.prod(shape) == ranks]
    if not fitting:
        counts = {math.prod(shape) for shape in shapes}
        nearest = sorted(sorted(counts, key=lambda count: (abs(count - ranks), count))[:2])
        raise InputError(
            f"lattice.extents: {shown_extents(extents)} cannot be split over {ranks} ranks "
            f"into even pieces; use {_either(nearest)} ranks"
        )
    # Among equals, cut few directions (fewer messages) and early ones (longer runs in memory).
    return min(
        fitting,
        key=lambda shape: (surface(extents, shape), -shape.count(1), [-count for count in shape]),
    )


def _check_shape(extents: Extents, ranks: int, shape: Extents) -> None:
    for name, extent, count in zip(DIRECTIONS, extents, shape, strict=True):
        if count not in even_splits(extent):
            raise InputError(
                f"lattice.extents: {name} = {extent} cannot be split over {count} ranks into even "
                f"pieces; use {_either(even_splits(extent))} ranks along {name} in lattice.ranks"
            )
    if math.prod(shape) != ranks:
        raise InputError(
            f"lattice.ranks: {list(shape)} makes {math.prod(shape)} ranks, but the job has "
            f"{ranks}; start {math.prod(shape)} ranks or leave the key out"
        )


def _either(counts: list[int]) -> str:
    *others, last = map(str, counts)
    return f"{', '.join(others)} or {last}" if others else last
