"""How a lattice is cut over ranks. Serial: needs no MPI."""

import math
import operator
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import cast

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.schema.values import DIRECTIONS
from lattice_mpi.settings.model import Extents, shown_extents


def even_splits(extent: int) -> list[int]:
    """The rank counts that cut an extent into equal, even pieces."""
    return [ranks for ranks in range(1, extent // 2 + 1) if extent % (2 * ranks) == 0]


def surface(extents: Extents, shape: Extents) -> int:
    """The sites on the faces that a rank shares with other ranks."""
    local = [extent // ranks for extent, ranks in zip(extents, shape, strict=True)]
    return sum(2 * math.prod(local) // local[axis] for axis in range(4) if shape[axis] > 1)


def choose_shape(
    extents: Extents, ranks: int, requested: Extents | None = None, nodes: int = 1
) -> Extents:
    """The process grid: `requested` if it fits, or else the one of least surface.

    The surface between the nodes counts first, and then that between the ranks.
    """
    if requested is not None:
        _check_shape(extents, ranks, requested)
        return requested
    shapes = _even_shapes(extents)
    fitting = [shape for shape in shapes if math.prod(shape) == ranks]
    if not fitting:
        counts = {math.prod(shape) for shape in shapes}
        nearest = sorted(sorted(counts, key=lambda count: (abs(count - ranks), count))[:2])
        raise InputError(
            f"lattice.extents: {shown_extents(extents)} cannot be split over {ranks} ranks "
            f"into even pieces; use {_either(nearest)} ranks"
        )
    cuts = _cuts_over(extents, nodes)
    return min(
        fitting,
        key=lambda shape: (surface(extents, _first_within(cuts, shape)), _cost(extents, shape)),
    )


def count_tiles(node_of_rank: Sequence[int]) -> int:
    """Into how many equal groups the ranks fall, each on one node: with equal nodes, one a node."""
    return len(node_of_rank) // math.gcd(*Counter(node_of_rank).values())


def place_ranks(extents: Extents, shape: Extents, node_of_rank: Sequence[int]) -> list[int]:
    """The rank for each place of the grid, in row-major order. Rank 0 stays first.

    Each tile of ranks on one node gets a box of the lattice, and the boxes have the least surface.
    `node_of_rank` names each node by its first rank.
    """
    cut = _first_within(_cuts_over(extents, count_tiles(node_of_rank)), shape)
    box = [ranks // tiles for ranks, tiles in zip(shape, cut, strict=True)]
    by_node = np.argsort(node_of_rank, kind="stable").reshape(*cut, *box)
    return by_node.transpose(0, 4, 1, 5, 2, 6, 3, 7).ravel().tolist()


def _even_shapes(extents: Extents) -> list[Extents]:
    return [cast(Extents, shape) for shape in product(*map(even_splits, extents))]


def _cost(extents: Extents, shape: Extents) -> tuple[int, int, list[int]]:
    # Among equals, cut few directions (fewer messages) and early ones (longer runs in memory).
    return surface(extents, shape), -shape.count(1), [-count for count in shape]


def _cuts_over(extents: Extents, pieces: int) -> list[Extents]:
    """The ways to cut the lattice into so many pieces, the best first."""
    cuts = (shape for shape in _even_shapes(extents) if math.prod(shape) == pieces)
    return sorted(cuts, key=lambda cut: _cost(extents, cut))


def _first_within(cuts: list[Extents], shape: Extents) -> Extents:
    """The first of `cuts` that `shape` refines."""
    return next(cut for cut in cuts if not any(map(operator.mod, shape, cut)))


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
