"""A lattice cut into equal blocks, one a rank. It allows odd pieces, and no MPI at all."""

import math
from collections.abc import Sequence
from copy import copy
from typing import Self, cast

import numpy as np

from lattice_mpi.parallel.collective import SERIAL, Comm
from lattice_mpi.settings.model import Extents


class Partition:
    """The ranks of `comm` in row-major order over `shape`; by default one rank, with no MPI.

    A *block* is this rank's part of a field, as an array whose first axes are the local
    (t, x, y, z). It is `field[slices]` of a global field that no rank holds.
    """

    def __init__(
        self, extents: Extents, shape: Extents = (1, 1, 1, 1), comm: Comm = SERIAL
    ) -> None:
        self.extents, self.shape, self.comm = extents, shape, comm
        self.position = _four(np.array(np.unravel_index(comm.rank, shape)))
        self.local_extents = _four(np.floor_divide(extents, shape))
        self.origin = _four(np.multiply(self.position, self.local_extents))
        self.volume, self.local_volume = math.prod(extents), math.prod(self.local_extents)
        self.slices = tuple(
            slice(start, start + length)
            for start, length in zip(self.origin, self.local_extents, strict=True)
        )

    def coarsened(self, block: Extents) -> Self:
        """The same ranks, with one site for so many along each direction."""
        coarse, extents = copy(self), _four(np.floor_divide(self.extents, block))
        Partition.__init__(coarse, extents, self.shape, self.comm)
        return coarse

    def rank_at(self, offset: Sequence[int] | np.ndarray) -> int:
        """The rank that lies `offset` away on the grid."""
        place = tuple(np.add(self.position, offset))
        return int(np.ravel_multi_index(place, self.shape, mode="wrap"))

    def from_neighbour(self, face: np.ndarray, axis: int, step: int) -> np.ndarray:
        """Collective: the `face` given by the rank that lies `step` away along `axis`."""
        if self.shape[axis] == 1:
            return face
        received = np.empty(face.shape, face.dtype)
        offset = step * np.eye(4, dtype=int)[axis]
        sender, receiver = self.rank_at(offset), self.rank_at(-offset)
        self.comm.Sendrecv(np.ascontiguousarray(face), receiver, recvbuf=received, source=sender)
        return received

    def shifted(self, block: np.ndarray, axis: int, step: int) -> np.ndarray:
        """Collective: the field's value one site away along `axis`; `step` is 1 or -1."""
        result = np.roll(block, -step, axis)
        edge = (slice(None),) * axis + (-1 if step > 0 else 0,)
        result[edge] = self.from_neighbour(result[edge], axis, step)
        return result


def largest_shape(extents: Extents, ranks: int) -> Extents:
    """The cut along t and y that employs most of `ranks`.

    The fastest axis is x in some formats and z in others, and both are left whole.
    """
    along_t, along_y = (
        [count for count in range(1, min(extent, ranks) + 1) if extent % count == 0]
        for extent in (extents[0], extents[2])
    )
    shapes = [(t, 1, y, 1) for t in along_t for y in along_y if t * y <= ranks]
    return max(shapes, key=lambda shape: (math.prod(shape), shape))


def _four(values: np.ndarray) -> Extents:
    return cast(Extents, tuple(values.tolist()))
