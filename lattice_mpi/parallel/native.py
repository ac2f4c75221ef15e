"""The MPI library's own functions and handles, for calls from compiled code."""

import ctypes
from functools import cache

from mpi4py import MPI


@cache
def function_address(name: str) -> int:
    """The address of a function, such as "MPI_Start", in the library that mpi4py uses."""
    library = ctypes.CDLL(MPI.__file__)
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0


def handle(item: MPI.Datatype | MPI.Op | MPI.Comm) -> int:
    """An object's C handle, an int or a pointer according to the library, as a signed integer."""
    return ctypes.c_int64(item.handle).value


def handle_address(request: MPI.Request) -> int:
    """The `MPI_Request *` of an mpi4py request; valid while that object lives."""
    return MPI._addressof(request)


def private_communicator(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A copy of `comm` on which an error ends the job, since programs read no return codes."""
    private = comm.Dup()
    private.Set_errhandler(MPI.ERRORS_ARE_FATAL)
    return private
