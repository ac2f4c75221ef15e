"""Turn a failure on some ranks into the same error on all. Every call here is collective."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

from lattice_mpi.errors import LatticeError

if TYPE_CHECKING:
    from mpi4py import MPI

Comm: TypeAlias = "MPI.Intracomm"  # for the modules that must load without MPI
Result = TypeVar("Result")


class _OneRank:
    rank = 0
    size = 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def bcast(self, value: Any) -> Any:
        return value


# A stand-in for a communicator of one rank, so that files can be read without MPI.
SERIAL = cast(Comm, _OneRank())


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block that holds no collective call; if it fails anywhere, raise on every rank."""
    failure: Exception | None = None
    try:
        yield
    except (LatticeError, OSError) as error:
        failure = error
    for reported in comm.allgather(failure):
        if reported is not None:
            raise reported


@contextmanager
def transferring(comm: Comm, path: Path | None = None) -> Iterator[None]:
    """Run one collective file call, which may fail on some ranks alone; raise OSError on all."""
    with together(comm):
        try:
            yield
        except (OSError, RuntimeError) as error:  # MPI.Exception is a RuntimeError
            detail = str(error).strip().splitlines()[-1]
            cause = f"MPI-IO failed, as on a disk that is full or failing ({detail})"
            raise OSError(errno.EIO, cause, path and str(path)) from error


def on_root(comm: Comm, job: Callable[[], Result]) -> Result:
    """Run `job` on rank 0 alone; every rank gets its result or its error."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return cast(Result, comm.bcast(result))
