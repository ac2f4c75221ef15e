"""A field cut into equal blocks. Unlike a ProcessGrid it allows odd pieces, and no MPI at all."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from lattice_mpi.settings.model import Extents
from lattice_mpi.storage.serial import or_serial

if TYPE_CHECKING:
    from mpi4py import MPI

    from lattice_mpi.parallel.grid import ProcessGrid


@dataclass(frozen=True)
class Partition:
    """The ranks of `comm` in row-major order over `shape`."""

    comm: "MPI.Intracomm"
    extents: Extents
    shape: Extents

    @classmethod
    def of(cls, grid: "ProcessGrid") -> "Partition":
        """The blocks of a process grid."""
        return cls(grid.comm, grid.extents, grid.shape)

    @classmethod
    def whole(cls, extents: Extents) -> "Partition":
        """One block, with no MPI."""
        return cls(or_serial(None), extents, (1, 1, 1, 1))

    @property
    def local_extents(self) -> Extents:
        """The size of each block."""
        return cast(Extents, tuple(np.floor_divide(self.extents, self.shape).tolist()))

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where this rank's block lies in the field."""
        return tuple(
            slice(place * length, (place + 1) * length)
            for place, length in zip(self._position, self.local_extents, strict=True)
        )

    def from_neighbour(self, face: np.ndarray, axis: int, step: int) -> np.ndarray:
        """Collective: the `face` given by the rank that lies `step` away along `axis`."""
        if self.shape[axis] == 1:
            return face
        received = np.empty(face.shape, face.dtype)
        sender, receiver = self._rank_at(axis, step), self._rank_at(axis, -step)
        self.comm.Sendrecv(np.ascontiguousarray(face), receiver, recvbuf=received, source=sender)
        return received

    def shifted(self, block: np.ndarray, axis: int, step: int) -> np.ndarray:
        """Collective: the field's value one site away along `axis`; `step` is 1 or -1."""
        result = np.roll(block, -step, axis)
        edge = (slice(None),) * axis + (-1 if step > 0 else 0,)
        result[edge] = self.from_neighbour(result[edge], axis, step)
        return result

    @property
    def _position(self) -> list[int]:
        return [int(place) for place in np.unravel_index(self.comm.rank, self.shape)]

    def _rank_at(self, axis: int, step: int) -> int:
        position = self._position
        position[axis] += step
        return int(np.ravel_multi_index(position, self.shape, mode="wrap"))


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
