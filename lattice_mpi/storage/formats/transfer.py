"""Move a rank's sites to or from a foreign file, a time slice at a time. All calls are collective.

Several ranks use MPI-IO. One rank uses Python's own files, and so needs no MPI.
"""

import errno
import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lattice_mpi.parallel.collective import Comm, together, transferring
from lattice_mpi.storage.formats.header import Format, Header

if TYPE_CHECKING:
    from mpi4py import MPI


class Selection:
    """Some sites of a file: along each of its axes, slowest first, the rising `indices`."""

    def __init__(self, header: Header, format: Format, indices: Sequence[np.ndarray]) -> None:
        """From the indices along t, x, y and z."""
        self.header = header
        self.extents = tuple(header.extents[axis] for axis in format.axes)
        self.indices = tuple(indices[axis] for axis in format.axes)

    def empty_slice(self) -> np.ndarray:
        """Room for the bytes of one time slice's sites."""
        return np.empty((*map(len, self.indices[1:]), self.header.encoding.site_bytes), np.uint8)

    def places(self, time: int) -> np.ndarray:
        """The place in the file of each site in the selection's `time`th slice."""
        return np.ravel_multi_index(
            (self.indices[0][time], *np.ix_(*self.indices[1:])), self.extents
        )


def read_slices(path: Path, selection: Selection, comm: Comm) -> Iterator[np.ndarray]:
    """The bytes of each time slice. On one rank the selection must be the whole file."""
    if comm.size == 1:
        with path.open("rb") as stream:
            stream.seek(selection.header.offset)
            for _ in selection.indices[0]:
                raw = selection.empty_slice()
                if stream.readinto(raw.data) != raw.nbytes:
                    raise OSError(errno.EIO, "it shrank while it was read", str(path))
                yield raw
        return
    with _view(path, selection, comm, writing=False) as file:
        for _ in selection.indices[0]:
            raw = selection.empty_slice()
            with transferring(comm, path):
                file.Read_all(raw.reshape(-1).view(np.uint64))
            yield raw


def write_slices(
    path: Path, selection: Selection, slices: Iterator[np.ndarray], comm: Comm
) -> None:
    """Put the bytes of each time slice into a file that exists."""
    if comm.size == 1:
        with path.open("r+b") as stream:
            stream.seek(selection.header.offset)
            stream.writelines(raw.data for raw in slices)
        return
    written = []
    with _view(path, selection, comm, writing=True) as file:
        for raw in slices:
            written.append(zlib.crc32(raw.data))
            with transferring(comm, path):
                file.Write_all(raw.reshape(-1).view(np.uint64))
        with transferring(comm, path):
            file.Sync()
    # MPI libraries do not report every failed write.
    stored = [zlib.crc32(raw.data) for raw in read_slices(path, selection, comm)]
    with together(comm):
        if stored != written:
            raise OSError(errno.EIO, "it failed its read-back, so the disk is full or failing")


@contextmanager
def _view(path: Path, selection: Selection, comm: Comm, writing: bool) -> Iterator["MPI.File"]:
    """The file, in which only the selected sites are seen. Counts are in 8-byte words."""
    from mpi4py import MPI

    from lattice_mpi.parallel.files import hints, open_file

    file = open_file(comm, path, writing)
    site_bytes = selection.header.encoding.site_bytes
    types = [MPI.UINT64_T.Create_contiguous(site_bytes // 8)]
    for axis in (3, 2, 1, 0):
        runs = _runs(selection.indices[axis])
        types.append(types[-1].Create_indexed([len(run) for run in runs], [run[0] for run in runs]))
        types.append(types[-1].Create_resized(0, math.prod(selection.extents[axis:]) * site_bytes))
    try:
        with hints() as info, transferring(comm, path):
            file.Set_view(selection.header.offset, MPI.UINT64_T, types[-1].Commit(), info=info)
        yield file
    finally:
        for datatype in types:
            datatype.Free()
        with transferring(comm, path):
            file.Close()


def _runs(indices: np.ndarray) -> list[list[int]]:
    return [run.tolist() for run in np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)]
