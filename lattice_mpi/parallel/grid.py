"""The periodic 4-D process grid, and the piece of the lattice that this rank holds."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cache
from typing import cast

import numpy as np
from mpi4py import MPI

from lattice_mpi.parallel.decomposition import choose_shape, count_tiles, place_ranks
from lattice_mpi.parallel.nodes import node_of_each_rank
from lattice_mpi.parallel.startup import require_one_job
from lattice_mpi.settings.model import Extents


class ProcessGrid:
    """The ranks of `comm` in row-major order over `shape`. Making one is collective.

    On several nodes `comm` is the given communicator with its ranks renumbered, so that each node
    holds a compact box of the lattice. Rank 0 stays rank 0.

    A *block* is this rank's part of a field, as an array whose first axes are the local
    (t, x, y, z). It is `field[grid.slices]` of a global field that no rank holds.
    """

    def __init__(
        self, extents: Extents, shape: Extents | None = None, comm: MPI.Intracomm | None = None
    ) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if comm == MPI.COMM_WORLD:
            require_one_job()
        nodes = node_of_each_rank(comm)
        self.extents = extents
        self.shape = choose_shape(extents, comm.size, shape, count_tiles(nodes))
        self.comm = _renumbered(comm, place_ranks(extents, self.shape, nodes))
        self.position = _four(np.array(np.unravel_index(self.comm.rank, self.shape)))
        self.local_extents = _four(np.floor_divide(extents, self.shape))
        self.origin = _four(np.multiply(self.position, self.local_extents))
        self.volume = math.prod(extents)

    @property
    def local_volume(self) -> int:
        return math.prod(self.local_extents)

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where this rank's block lies in a global field."""
        return tuple(
            slice(start, start + length)
            for start, length in zip(self.origin, self.local_extents, strict=True)
        )

    def coarsened(self, block: Extents) -> "ProcessGrid":
        """The same ranks, with one site for so many along each direction."""
        coarse = copy(self)
        coarse.extents, coarse.local_extents, coarse.origin = (
            _four(np.floor_divide(x, block))
            for x in (self.extents, self.local_extents, self.origin)
        )
        coarse.volume = math.prod(coarse.extents)
        return coarse

    def rank_at(self, offset: Sequence[int]) -> int:
        """The rank that lies `offset` away on the grid."""
        place = tuple(np.add(self.position, offset))
        return int(np.ravel_multi_index(place, self.shape, mode="wrap"))


def _renumbered(comm: MPI.Intracomm, order: list[int]) -> MPI.Intracomm:
    if order == sorted(order):
        return comm
    if comm == MPI.COMM_WORLD:
        return _renumbered_world(tuple(order))
    return MPI.Intracomm(comm.Split(key=order.index(comm.rank)))


@cache  # a job makes many grids, and a library has only so many communicators
def _renumbered_world(order: tuple[int, ...]) -> MPI.Intracomm:
    return MPI.Intracomm(MPI.COMM_WORLD.Split(key=order.index(MPI.COMM_WORLD.rank)))


def _four(values: np.ndarray) -> Extents:
    return cast(Extents, tuple(values.tolist()))
