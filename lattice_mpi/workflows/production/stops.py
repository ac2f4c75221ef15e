"""Clean stops: signals, a STOP file and the time limit. All calls are collective.

A signal only sets a flag on its own rank. The ranks compare flags at agreed points, so that all
raise `Stopped` together.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

import numpy as np
from mpi4py import MPI

from lattice_mpi.errors import Stopped
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.launcher import STOP_SIGNALS
from lattice_mpi.storage.folder import STOP_FILE
from lattice_mpi.workflows.production.slurm import slurm_seconds_left

# Names a file to which a stopping job writes why. Job scripts cannot tell from the exit status.
REASON_VARIABLE = "LATTICE_MPI_STOP_REASON"
# Names a file that stops the job as a signal does, once it exists. Not every launcher passes a
# signal on: Intel's mpirun is a shell script, which dies of it and leaves the ranks running.
REQUEST_VARIABLE = "LATTICE_MPI_STOP_REQUEST"

_OUT_OF_TIME = 1  # below any of the signals' numbers
_REQUESTED = 1000  # above them
_REQUEST_POLL_SECONDS = 1.0
# What a SLURM job keeps for its ranks to end and its script to resubmit.
_SLURM_MARGIN_SECONDS = 30.0
_SLURM_MARGIN_SHARE = 0.1


class Stops:
    """The reasons that a job may have to stop. Only rank 0 watches the clock and the disk."""

    def __init__(
        self, comm: MPI.Intracomm, deadline: float, folder: Path | None, piece: str
    ) -> None:
        self.reason = ""
        self.reserve = 0.0  # the seconds that stopping will take
        self._comm = comm
        self._deadline = deadline
        self._folder, self._piece = folder, piece
        self._signal = 0
        self._request = os.environ.get(REQUEST_VARIABLE) if comm.rank == 0 else None
        self._last_poll = -math.inf
        self._progressed = False
        self._flag = np.zeros(1, np.int32)

    def progressed(self) -> None:
        """Note that this job has done work which the next need not repeat."""
        self._progressed = True

    def check(self, needed: float = 0.0, folder: Path | None = None) -> None:
        """Raise Stopped unless work of `needed` seconds may begin. `folder` may hold STOP too."""
        self._check_stop_file(folder)
        self.interrupt(needed)

    def interrupt(self, needed: float = 0.0) -> None:
        """Raise Stopped if the work in hand must be abandoned. Cheap enough for any loop."""
        self._poll_request()
        late = time.monotonic() + needed + self.reserve >= self._deadline
        self._flag[0] = self._signal or _OUT_OF_TIME * late
        self._comm.Allreduce(MPI.IN_PLACE, self._flag, MPI.MAX)
        cause = int(self._flag[0])
        if not cause:
            return
        self._check_stop_file(None)
        if cause == _REQUESTED:
            self._stop("signal", "stopped by a signal to the job script")
        if cause != _OUT_OF_TIME:
            self._stop("signal", f"stopped by {signal.Signals(cause).name}")
        if not self._progressed:
            self._stop(
                "no-progress", f"the time limit is too short for one {self._piece}; raise it"
            )
        self._stop("time-limit", "stopped ahead of the time limit")

    def _poll_request(self) -> None:
        if self._request and time.monotonic() - self._last_poll >= _REQUEST_POLL_SECONDS:
            self._last_poll = time.monotonic()
            if os.path.exists(self._request):
                self._signal = _REQUESTED

    def _check_stop_file(self, folder: Path | None) -> None:
        paths = [place / STOP_FILE for place in (folder, self._folder) if place is not None]
        found = on_root(self._comm, lambda: next(filter(Path.exists, paths), None))
        if found is not None:
            self._stop("stop-file", f"stopped by the file {found}; remove it to go on")

    def _stop(self, reason: str, message: str) -> NoReturn:
        self.reason = reason
        raise Stopped(message)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        self._signal = number
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait


@contextmanager
def clean_stops(
    comm: MPI.Intracomm,
    wall_time: float | None = None,
    folder: Path | None = None,
    piece: str = "trajectory",
) -> Iterator[Stops]:
    """Start a job's clock and catch its signals. A STOP file in `folder` stops all its runs.

    `piece` names the least work that the job can keep.
    """
    stops = Stops(comm, _deadline(wall_time) if comm.rank == 0 else math.inf, folder, piece)
    catchable = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, stops._note_signal) for number in catchable}
    try:
        yield stops
    except Stopped:
        if comm.rank == 0 and (path := os.environ.get(REASON_VARIABLE)):
            with suppress(OSError):
                Path(path).write_text(stops.reason + "\n")
        # Launchers kill the other ranks as soon as one ends with a status other than 0.
        comm.Barrier()
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _deadline(wall_time: float | None) -> float:
    seconds = math.inf if wall_time is None else wall_time
    if (left := slurm_seconds_left()) is not None:
        seconds = min(seconds, left - min(_SLURM_MARGIN_SECONDS, _SLURM_MARGIN_SHARE * left))
    return time.monotonic() + seconds
