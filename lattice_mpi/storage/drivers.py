"""Fill the datasets of an HDF5 file that rank 0 has laid out. Every call here is collective.

h5py's `mpio` driver does it where h5py has one and the file system has locks, and MPI-IO itself
otherwise. Both write the same bytes to the same places. Every rank takes part in every write, with
or without data.
"""

from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from itertools import chain, islice, repeat
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from lattice_mpi.parallel.collective import transferring
from lattice_mpi.parallel.files import has_locks, hints, open_file
from lattice_mpi.storage.slabs import Piece, slabs

# MPI libraries count bytes in 32 bits.
BYTES_A_WRITE = 1 << 28


def fill(
    path: Path, pieces: Mapping[str, Piece], offsets: Mapping[str, int], comm: MPI.Intracomm
) -> None:
    """Write each rank's pieces into the contiguous datasets that start at `offsets`."""
    use_h5py = h5py.get_config().mpi and has_locks(comm, path)
    (_through_h5py if use_h5py else _through_mpi_io)(path, pieces, offsets, comm)


def _through_h5py(
    path: Path, pieces: Mapping[str, Piece], offsets: Mapping[str, int], comm: MPI.Intracomm
) -> None:
    collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with hints() as info, transferring(comm), chdir(path.parent):  # as in `open_file`
        file = h5py.File(path.name, "r+", driver="mpio", comm=comm, info=info)
    try:
        for dataset, part in _turns(pieces, comm):
            in_file = file[dataset].id.get_space()
            in_memory = h5py.h5s.create_simple(part.data.shape)
            if part.data.size:
                in_file.select_hyperslab(part.origin, part.data.shape)
            else:  # h5py's slicing would skip the call, and the other ranks would wait for ever
                in_file.select_none()
                in_memory.select_none()
            with transferring(comm):
                file[dataset].id.write(in_memory, in_file, part.data, dxpl=collective)
        with transferring(comm):
            file.flush()
    finally:
        with transferring(comm):
            file.close()


def _through_mpi_io(
    path: Path, pieces: Mapping[str, Piece], offsets: Mapping[str, int], comm: MPI.Intracomm
) -> None:
    file = open_file(comm, path, writing=True)
    try:
        for dataset, part in _turns(pieces, comm):
            with _placement(part) as placement, transferring(comm):
                file.Set_view(offsets[dataset], MPI.BYTE, placement)
                file.Write_all(part.data.reshape(-1).view(np.uint8))
        with transferring(comm):
            file.Sync()
    finally:
        with transferring(comm):
            file.Close()


def _turns(pieces: Mapping[str, Piece], comm: MPI.Intracomm) -> Iterator[tuple[str, Piece]]:
    """The same number of writes on every rank; one that runs out of data writes nothing."""
    for name, piece in pieces.items():
        own = sum(1 for _ in slabs(piece.data.shape, piece.data.itemsize, BYTES_A_WRITE))
        nothing = Piece(piece.shape, piece.origin, piece.data[:0])
        parts = chain(piece.split(BYTES_A_WRITE), repeat(nothing))
        for part in islice(parts, comm.allreduce(own, MPI.MAX)):
            yield name, part


@contextmanager
def _placement(piece: Piece) -> Iterator[MPI.Datatype]:
    """The bytes of a dataset that a piece covers, as an MPI file type."""
    if not piece.data.size:
        yield MPI.BYTE
        return
    element = MPI.BYTE.Create_contiguous(piece.data.itemsize)
    placement = element.Create_subarray(piece.shape, piece.data.shape, piece.origin).Commit()
    try:
        yield placement
    finally:
        placement.Free()
        element.Free()
