"""Turn a failure on some ranks into the same error on all. Every call here is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar, cast

from lattice_mpi.errors import LatticeError

if TYPE_CHECKING:
    from mpi4py import MPI

Result = TypeVar("Result")


@contextmanager
def together(comm: "MPI.Intracomm") -> Iterator[None]:
    """Run a block that holds no collective call; if it fails anywhere, raise on every rank."""
    failure: Exception | None = None
    try:
        yield
    except (LatticeError, OSError) as error:
        failure = error
    for reported in comm.allgather(failure):
        if reported is not None:
            raise reported


def on_root(comm: "MPI.Intracomm", job: Callable[[], Result]) -> Result:
    """Run `job` on rank 0 alone; every rank gets its result or its error."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return cast(Result, comm.bcast(result))
