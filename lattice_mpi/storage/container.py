"""The envelope of every HDF5 file that we write: a format version, and a checksum on each dataset.

`write_file` and `verify` are collective. The rest is serial, and none of it needs mpi4py on one
rank. A finished file is only ever opened for reading, and without HDF5's file locks.
"""

import errno
import io
import logging
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lattice_mpi import __version__
from lattice_mpi.errors import InputError, LatticeError
from lattice_mpi.parallel.collective import SERIAL, Comm, on_root, together
from lattice_mpi.storage.atomic import flush, replacing
from lattice_mpi.storage.checksum import partial_checksum, total_checksum
from lattice_mpi.storage.slabs import Piece, slabs

FORMAT = "lattice-mpi"
FORMAT_VERSION = 3  # `migrations` says how the earlier ones differ
WRITE_ATTEMPTS = 3
_BYTES_A_READ = 1 << 22
# HDF5 1.8's format is the oldest with checksums on its own metadata, and every reader opens it.
_HDF5_FORMAT = ("v108", "v108")

_log = logging.getLogger(__name__)


class DamagedFile(InputError):
    """A file is not as we wrote it."""


def write_file(
    path: Path,
    attributes: Mapping[str, Any],
    pieces: Mapping[str, Piece],
    comm: Comm = SERIAL,
) -> None:
    """Collective: write, flush, read back and verify a file, and only then give it its name."""
    checksums = {
        name: total_checksum(comm.allgather(partial_checksum(piece)))
        for name, piece in pieces.items()
    }
    for attempt in range(1, WRITE_ATTEMPTS + 1):
        try:
            with replacing(path, comm) as temporary:
                _write(temporary, attributes, pieces, checksums, comm)
                verify(temporary, comm)
            return
        except DamagedFile as damage:
            if attempt == WRITE_ATTEMPTS:
                raise LatticeError(
                    f"cannot write {path}: it failed its read-back {attempt} times; the disk may "
                    "be full or failing. The files written earlier are whole"
                ) from damage
            if comm.rank == 0:
                _log.warning("warning: %s failed its read-back; writing it again", path)


def verify(path: Path, comm: Comm = SERIAL) -> None:
    """Collective: raise DamagedFile unless every dataset has its checksum. Ranks share the work."""
    with together(comm), opened(path) as file:
        datasets = _datasets(file)
        terms = [
            sum(map(partial_checksum, read_slabs(dataset, comm.rank, comm.size)))
            for dataset in datasets
        ]
        expected = {dataset.name: text(dataset.attrs["checksum"]) for dataset in datasets}
    for name, *shares in zip(expected, *comm.allgather(terms), strict=True):
        if total_checksum(shares) != expected[name]:
            raise _wrong_checksum(path, name)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open one of our files to read. Whatever HDF5 cannot make sense of raises DamagedFile."""
    # Through a Python file HDF5 takes no lock, and a failure to open is not mistaken for damage.
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                _check_format(path, file)
                yield file
        except (OSError, KeyError, RuntimeError, ValueError, OverflowError) as error:
            if getattr(error, "errno", None) == errno.ESTALE:  # NFS: another host has deleted it
                raise FileNotFoundError(errno.ENOENT, "No such file", str(path)) from error
            raise DamagedFile(f"{path} is damaged or cut short ({error})") from error


def read_slabs(dataset: h5py.Dataset, rank: int = 0, ranks: int = 1) -> Iterator[Piece]:
    """One rank's share of a dataset, a few megabytes at a time; on one rank, all of it in order."""
    boxes = slabs(dataset.shape, dataset.dtype.itemsize, _BYTES_A_READ)
    for box in islice(boxes, rank, None, ranks):
        yield Piece(dataset.shape, tuple(cut.start for cut in box), dataset[box])


def read_checked(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """A whole dataset of the file at `path`, with its checksum verified."""
    piece = Piece.held_by_root(dataset[...], rank=0)
    if total_checksum([partial_checksum(piece)]) != text(dataset.attrs["checksum"]):
        raise _wrong_checksum(path, dataset.name)
    return piece.data


def text(attribute: bytes | str) -> str:
    """A string attribute, which h5py gives as bytes."""
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _wrong_checksum(path: Path, dataset: str) -> DamagedFile:
    return DamagedFile(f"{path} is damaged (wrong checksum on {dataset})")


def _check_format(path: Path, file: h5py.File) -> None:
    if "format" not in file.attrs or text(file.attrs["format"]) != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but lattice-mpi did not write it")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {file.attrs['format_version']}, and lattice-mpi "
            f"{__version__} reads up to {FORMAT_VERSION}; upgrade lattice-mpi"
        )


def _datasets(group: h5py.Group) -> list[h5py.Dataset]:
    found = []
    for name in group:
        member = group[name]  # unlike values(), this raises if the member is unreadable
        found += _datasets(member) if isinstance(member, h5py.Group) else [member]
    return found


def _write(
    path: Path,
    attributes: Mapping[str, Any],
    pieces: Mapping[str, Piece],
    checksums: Mapping[str, str],
    comm: Comm,
) -> None:
    alone = comm.size == 1
    offsets = on_root(comm, lambda: _lay_out(path, attributes, pieces, checksums, with_data=alone))
    if not alone:
        from lattice_mpi.storage.drivers import fill

        fill(path, pieces, offsets, comm)
    on_root(comm, lambda: flush(path))


def _lay_out(
    path: Path,
    attributes: Mapping[str, Any],
    pieces: Mapping[str, Piece],
    checksums: Mapping[str, str],
    with_data: bool,
) -> dict[str, int]:
    """Write the metadata and reserve contiguous datasets; give their offsets in the file."""
    _check_space(path, sum(math.prod(p.shape) * p.data.itemsize for p in pieces.values()))
    envelope = {"format": FORMAT, "format_version": FORMAT_VERSION, "code_version": __version__}
    allocated = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    allocated.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    allocated.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    offsets = {}
    with _PatientFile(path, "w+") as stream:
        with h5py.File(stream, "w", libver=_HDF5_FORMAT) as file:
            _set_attributes(file, {**envelope, **attributes})
            for name, piece in pieces.items():
                _make_groups(file, name)
                dataset = file.create_dataset(name, piece.shape, piece.data.dtype, dcpl=allocated)
                _set_attributes(dataset, {"checksum": checksums[name]})
                offsets[name] = dataset.id.get_offset()
                if with_data:
                    dataset[...] = piece.data
        if stream.failure is not None:
            raise stream.failure
    return offsets


def _make_groups(file: h5py.File, dataset: str) -> None:
    """The groups above a dataset. Left to itself, HDF5 1.10 would stamp them with the time."""
    untimed = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    untimed.set_obj_track_times(False)
    folders = dataset.split("/")[:-1]
    for depth in range(1, len(folders) + 1):
        if (name := "/".join(folders[:depth])) not in file:
            h5py.h5g.create(file.id, name.encode(), gcpl=untimed)


def _set_attributes(owner: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        # Strings of variable length would go to a heap that HDF5's checksums do not cover.
        owner.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value


def _check_space(path: Path, needed: int) -> None:
    """MPI libraries report a full disk poorly, so look first."""
    disk = shutil.disk_usage(path.parent)
    if disk.total and disk.free < needed:  # some network file systems report no sizes
        sizes = f"{needed / 1e6:.3g} MB needed, {disk.free / 1e6:.3g} MB free"
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} ({sizes})")


class _PatientFile(io.FileIO):
    """Keeps a failure to write until HDF5 has closed the file: HDF5 does not recover from one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0
