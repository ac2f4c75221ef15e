"""Make a file appear whole or not at all, whenever the process or the node dies."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lattice_mpi.errors import explaining_write_errors
from lattice_mpi.files import partial_file
from lattice_mpi.parallel.collective import SERIAL, Comm, on_root

# Temporary files, and those that Open MPI puts beside them.
PARTIAL_FILES = ".*.partial*"


@contextmanager
def replacing(path: Path, comm: Comm = SERIAL) -> Iterator[Path]:
    """Collective: give a temporary name to write to, and rename it to `path` on success."""
    temporary = on_root(comm, lambda: partial_file(path))
    try:
        with explaining_write_errors(path):
            yield temporary
            on_root(comm, lambda: _commit(temporary, path))
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                temporary.unlink()


def remove_partial_files(*folders: Path) -> None:
    """What killed jobs left in these folders. Serial, and needs their lock."""
    for folder in folders:
        for partial in folder.glob(PARTIAL_FILES):
            partial.unlink(missing_ok=True)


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
