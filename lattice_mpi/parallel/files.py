"""Open a file for MPI-IO, whatever its name and its file system. Every call here is collective."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from mpi4py import MPI

from lattice_mpi.parallel.collective import on_root, transferring

# ROMIO, the MPI-IO of MPICH and its heirs, fills the gaps in a rank's write by reading, patching
# and writing back, under a lock. It aborts where locks fail, and loses data where they hold on one
# node only (Lustre's localflock). With these hints each part of the file has a single writer.
_HINTS = {"romio_ds_write": "disable", "romio_cb_write": "enable"}
# Open MPI's own MPI-IO takes no such hints. It reads these when it opens its first file.
_OPEN_MPI_WITHOUT_LOCKS = {
    "OMPI_MCA_fs_ufs_lock_algorithm": "1",  # never
    "OMPI_MCA_fbtl_posix_write_datasieving": "0",
}


@contextmanager
def hints() -> Iterator[MPI.Info]:
    info = MPI.Info.Create(_HINTS)
    try:
        yield info
    finally:
        info.Free()


def has_locks(comm: MPI.Intracomm, path: Path) -> bool:
    """Whether the file system of an existing file has POSIX locks."""

    def try_lock() -> bool:
        with path.open("rb") as stream:
            try:
                fcntl.lockf(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno in (errno.EACCES, errno.EAGAIN)  # another process holds one
        return True

    return on_root(comm, try_lock)


def open_file(comm: MPI.Intracomm, path: Path, writing: bool) -> MPI.File:
    """Open a file that exists; raise OSError on all ranks if that fails. The caller closes it."""
    name, lockless = path.name, not has_locks(comm, path)
    if MPI.get_vendor()[0] == "Open MPI":
        if lockless:
            os.environ.update(_OPEN_MPI_WITHOUT_LOCKS | dict(os.environ))
    elif lockless or ":" in name:
        name = f"ufs:{name}"  # ROMIO's plain driver; that for NFS locks even to read
    # MPI reads a colon in a path as the name of a file system, and Open MPI overflows on long ones.
    with hints() as info, transferring(comm, path), chdir(path.parent):
        return MPI.File.Open(comm, name, MPI.MODE_RDWR if writing else MPI.MODE_RDONLY, info)
