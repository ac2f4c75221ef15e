"""Memory that other ranks on the node can write. `share` is collective.

An MPI window could be freed only collectively, and a field dies whenever its rank's garbage
collector runs. So each rank makes an anonymous file, and its neighbours map that.
"""

import ctypes
import mmap
import os
import secrets
import weakref
from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np
from mpi4py import MPI

from lattice_mpi.errors import InputError

_VARIABLE = "LATTICE_MPI_SHARED_MEMORY"


def is_wanted() -> bool:
    """Serial."""
    if (asked := os.environ.get(_VARIABLE) or "1") not in ("0", "1"):
        raise InputError(f"{_VARIABLE} = {asked}: use 0 or 1, or unset it")
    return asked == "1"


def share(comm: MPI.Intracomm, size: int, neighbours: Iterable[int]) -> dict[int, np.ndarray]:
    """So many zero bytes of this rank and of these others on its node, by rank.

    If any rank fails, as where containers hide the ranks from each other, all get nothing.
    """
    name = f"lattice-mpi-{secrets.token_hex(8)}"
    with ExitStack() as stack:
        try:
            descriptor = os.memfd_create(name)
            stack.callback(os.close, descriptor)
            os.posix_fallocate(descriptor, 0, size)
            own = f"/proc/{os.getpid()}/fd/{descriptor}", name
        except (AttributeError, OSError):
            own = "", name
        files = comm.allgather(own)
        try:
            memory = {rank: _mapped(files[rank], size) for rank in {comm.rank, *neighbours}}
        except OSError:
            memory = {}
        return memory if all(comm.allgather(bool(memory))) else {}


def _mapped(file_of_rank: tuple[str, str], size: int) -> np.ndarray:
    """By the C library: Python's `mmap` would keep a descriptor open for each neighbour."""
    path, name = file_of_rank
    if not os.readlink(path).startswith(f"/memfd:{name}"):
        raise OSError(f"{path} is another process's")
    libc, length = ctypes.CDLL(None), ctypes.c_size_t(size)
    libc.mmap.restype = ctypes.c_ssize_t
    access = mmap.PROT_READ | mmap.PROT_WRITE
    with open(path, "r+b", buffering=0) as file:
        address = libc.mmap(None, length, access, mmap.MAP_SHARED, file.fileno(), ctypes.c_long(0))
    if address == -1:
        raise OSError(f"{path} cannot be mapped")
    memory = (ctypes.c_uint8 * size).from_address(address)
    weakref.finalize(memory, libc.munmap, ctypes.c_void_p(address), length).atexit = False
    return np.ctypeslib.as_array(memory)
