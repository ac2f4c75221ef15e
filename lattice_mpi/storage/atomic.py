"""Make a file appear whole or not at all, whenever the process or the node dies."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from lattice_mpi.errors import LatticeError
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.storage.serial import or_serial

if TYPE_CHECKING:
    from mpi4py import MPI

# Temporary files, and those that Open MPI puts beside them.
PARTIAL_FILES = ".*.partial*"

_FULL = "free some space or raise the quota, then run the same command again"
_CLOSED = "make the folder writable, or choose another"
_CURES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EFBIG: "raise the limit on file size (ulimit -f)",
    errno.EROFS: _CLOSED,
    errno.EACCES: _CLOSED,
    errno.EPERM: _CLOSED,
}


@contextmanager
def replacing(path: Path, comm: "MPI.Intracomm | None" = None) -> Iterator[Path]:
    """Collective: give a temporary name to write to, and rename it to `path` on success."""
    comm = or_serial(comm)
    # A fresh name each time: the ranks of a dying job may still be writing to the last one.
    temporary = path.with_name(comm.bcast(f".{secrets.token_hex(8)}.partial"))
    try:
        with explaining_write_errors(path):
            yield temporary
            on_root(comm, lambda: _commit(temporary, path))
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into a message that names `path`, the cause and the cure."""
    try:
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "check the file system")
        raise LatticeError(f"cannot write {path}: {error.strerror or error}; {cure}") from error


def flush(path: Path) -> None:
    """Push a file or folder to the disk, and drop it from memory so that a read tests the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)


def _commit(temporary: Path, path: Path) -> None:
    flush(temporary)
    os.replace(temporary, path)
    flush(path.parent)
