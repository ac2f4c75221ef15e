"""The periodic 4-D process grid, and the piece of the lattice that this rank holds."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from mpi4py import MPI

from lattice_mpi.parallel.decomposition import choose_shape
from lattice_mpi.settings.model import Extents


class ProcessGrid:
    """The ranks of `comm` in row-major order over `shape`. Making one is not collective.

    A *block* is this rank's part of a field, as an array whose first axes are the local
    (t, x, y, z). It is `field[grid.slices]` of a global field that no rank holds.
    """

    def __init__(
        self, extents: Extents, shape: Extents | None = None, comm: MPI.Intracomm | None = None
    ) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.extents = extents
        self.shape = choose_shape(extents, self.comm.size, shape)
        self.position = _four(np.array(np.unravel_index(self.comm.rank, self.shape)))
        self.local_extents = _four(np.floor_divide(extents, self.shape))
        self.origin = _four(np.multiply(self.position, self.local_extents))
        self.volume = math.prod(extents)

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where this rank's block lies in a global field."""
        return tuple(
            slice(start, start + length)
            for start, length in zip(self.origin, self.local_extents, strict=True)
        )

    def rank_at(self, offset: Sequence[int]) -> int:
        """The rank that lies `offset` away on the grid."""
        place = tuple(np.add(self.position, offset))
        return int(np.ravel_multi_index(place, self.shape, mode="wrap"))


def _four(values: np.ndarray) -> Extents:
    return cast(Extents, tuple(values.tolist()))
