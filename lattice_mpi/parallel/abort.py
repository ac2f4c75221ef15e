"""End all ranks when one fails, so that none waits for ever. Importing this does not start MPI."""

import contextlib
import os
import signal
import sys
import time
from types import TracebackType
from typing import TYPE_CHECKING

from lattice_mpi.parallel.environment import launched_rank, launched_size, srun_tasks

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE_SECONDS = 3.0
_JOINING_SECONDS = 60  # how long a rank that has failed waits for the others to start MPI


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
        _join_the_others()
        abort_all(getattr(error, "exit_status", 1))

    sys.excepthook = hook


def _join_the_others() -> None:
    """Start MPI, if this rank has failed before that and the others may be waiting in MPI_Init.

    MPICH's mpiexec and srun take a process that ends before MPI_Init for one that never meant to
    call it, whatever its exit status. Open MPI's mpirun ends the job.
    """
    several = launched_rank() is not None and (launched_size() or srun_tasks()) > 1
    if several and "OMPI_COMM_WORLD_SIZE" not in os.environ and "mpi4py.MPI" not in sys.modules:
        sys.stderr.flush()
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_JOINING_SECONDS)
        with contextlib.suppress(ImportError, RuntimeError):
            from mpi4py import MPI  # noqa: F401
