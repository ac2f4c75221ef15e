"""End all ranks when one fails, so that none waits for ever. Importing this does not start MPI."""

import contextlib
import sys
import time
from types import TracebackType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE_SECONDS = 3.0


def abort_all(status: int) -> None:
    """End every rank with `status`. It returns only where there are no other ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError):
                stream.flush()
        time.sleep(0.2)  # a launcher drops the output that it has not yet passed on
        mpi.COMM_WORLD.Abort(status)


def all_arrive(comm: "MPI.Intracomm") -> bool:
    """Whether all ranks make this call within seconds. `comm` must serve nothing else."""
    arrival = comm.Ibarrier()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def abort_on_uncaught_exception() -> None:
    """Make an exception that ends a user's script on one rank end the other ranks too."""
    previous = sys.excepthook
    if getattr(previous, "__module__", None) == __name__:
        return

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        abort_all(getattr(error, "exit_status", 1))

    sys.excepthook = hook
