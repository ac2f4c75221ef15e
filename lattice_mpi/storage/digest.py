"""The SHA-256 of a global array's bytes in C order. `shared_sha256` is collective.

Unlike `checksum`, it cannot be summed from the ranks' parts, so they pass them to rank 0 in order.
"""

import hashlib
from collections.abc import Iterator

import h5py
import numpy as np

from lattice_mpi.parallel.collective import Comm
from lattice_mpi.storage.container import read_slabs
from lattice_mpi.storage.slabs import Box, Piece, slabs

BYTES_A_SLAB = 1 << 22


def stored_sha256(dataset: h5py.Dataset) -> str:
    """Serial: of a dataset, which it reads whole."""
    digest = hashlib.sha256()
    for slab in read_slabs(dataset):
        digest.update(slab.data.data)
    return digest.hexdigest()


def shared_sha256(piece: Piece, comm: Comm) -> str:
    """Of the array that the ranks' pieces cover once."""
    digest = hashlib.sha256()
    corners = np.array(comm.allgather((piece.origin, np.add(piece.origin, piece.data.shape))))
    for slab in slabs(piece.shape, piece.data.itemsize, BYTES_A_SLAB):
        if comm.rank == 0:
            digest.update(_assembled(slab, corners, piece, comm).data)
            continue
        for _, low, high in _overlaps(slab, corners[[comm.rank]]):
            # A synchronous send keeps the ranks from running ahead and filling rank 0's memory.
            comm.Ssend(np.ascontiguousarray(piece.data[_box(low, high, piece.origin)]), dest=0)
    return str(comm.bcast(digest.hexdigest()))


def _assembled(slab: Box, corners: np.ndarray, own: Piece, comm: Comm) -> np.ndarray:
    whole = np.empty([cut.stop - cut.start for cut in slab], own.data.dtype)
    for rank, low, high in _overlaps(slab, corners):
        if rank == 0:
            part = own.data[_box(low, high, own.origin)]
        else:
            part = np.empty(high - low, own.data.dtype)
            comm.Recv(part, source=rank)
        whole[_box(low, high, tuple(cut.start for cut in slab))] = part
    return whole


def _overlaps(slab: Box, corners: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Which of the boxes [box, lower or upper corner, axis] meet the slab, and where."""
    lows = np.maximum(corners[:, 0], [cut.start for cut in slab])
    highs = np.minimum(corners[:, 1], [cut.stop for cut in slab])
    for index in np.flatnonzero((lows < highs).all(axis=1)):
        yield int(index), lows[index], highs[index]


def _box(low: np.ndarray, high: np.ndarray, origin: tuple[int, ...]) -> Box:
    return tuple(map(slice, low - origin, high - origin))
