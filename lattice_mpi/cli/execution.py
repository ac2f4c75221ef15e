"""Carry a command out, and turn however it ends into one message and an exit status."""

import argparse
import contextlib
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

from lattice_mpi.cli.options import call
from lattice_mpi.cli.output import as_json, as_lines
from lattice_mpi.errors import InputError, LatticeError, Stopped
from lattice_mpi.parallel.abort import PATIENCE_SECONDS, abort_all, all_arrive
from lattice_mpi.parallel.environment import is_first_copy
from lattice_mpi.parallel.launcher import STOP_SIGNALS, launch, missing_mpi
from lattice_mpi.parallel.startup import ask_for_thread_level, require_one_job

if TYPE_CHECKING:
    from mpi4py import MPI


def in_this_process(command: ModuleType, arguments: argparse.Namespace, parallel: bool) -> int:
    """Execute a command and print its result. Collective if `parallel`."""
    comm = None
    # A rank that left while MPI starts would strand the others, so a signal waits until then.
    early: list[int] = []
    _on_stop_signals(lambda number, _frame: early.append(number))
    try:
        if parallel:
            comm = _start_mpi(arguments.ranks)
        _on_stop_signals(signal.default_int_handler)
        if early:
            raise KeyboardInterrupt
        with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            result = getattr(command, "execute", call)(arguments)
        _on_stop_signals(signal.SIG_IGN)
        if comm is None or comm.rank == 0:
            layout = as_json if arguments.json else getattr(command, "describe", as_lines)
            if text := layout(result):
                print(text)
            sys.stdout.flush()
        return command.exit_status(result) if hasattr(command, "exit_status") else 0
    except BrokenPipeError:
        # Whoever read the output has had enough, as `head` has. Keep the last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        abort_all(1)
        return 1
    except (Exception, KeyboardInterrupt) as error:
        _on_stop_signals(signal.SIG_IGN)
        return _fail(error, arguments.json, comm)


def on_new_ranks(words: list[str], arguments: argparse.Namespace) -> int:
    """Run the same command line on `arguments.ranks` ranks."""
    answered = False

    def pass_on(line: str) -> None:
        # Launchers write notices of their own to standard output.
        nonlocal answered
        is_answer = arguments.json and not answered and line.startswith("{")
        answered = answered or is_answer
        stream = sys.stdout if is_answer or not arguments.json else sys.stderr
        print(line, end="", file=stream, flush=True)

    try:
        # -P keeps a checkout in the working folder from shadowing the package that is running.
        flags = [] if sys.argv[0].endswith("__main__.py") else ["-P"]
        command = [sys.executable, *flags, "-m", "lattice_mpi", *words]
        status = launch(arguments.ranks, command, pass_on)
    except (LatticeError, OSError) as error:
        return report(error, arguments.json and not answered)
    if arguments.json and not answered:
        print(as_json({"error": "the ranks ended without a result", "exit_status": status}))
    return status


def report(error: BaseException, json: bool, speak: bool = True, origin: str = "") -> int:
    """Print what went wrong, if `speak`, and return the exit status that goes with it."""
    if isinstance(error, KeyboardInterrupt):
        error = Stopped("stopped by a signal")
    status = error.exit_status if isinstance(error, LatticeError) else 1
    if speak:
        message = origin + _message(error)
        print(f"lattice-mpi: {message}", file=sys.stderr, flush=True)
        if json:
            print(as_json({"error": message, "exit_status": status}), flush=True)
    return status


def report_without_mpi(error: BaseException, json: bool) -> int:
    """As `report`, for an error that all ranks of a launcher meet with no way to confer."""
    if not is_first_copy():
        time.sleep(PATIENCE_SECONDS)  # a launcher ends rank 0, unheard, once another rank fails
    return report(error, json, speak=is_first_copy())


def _message(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory; use more nodes or a smaller lattice. {error}".strip()
    if isinstance(error, LatticeError | OSError):
        return str(error)
    # Anything else is a bug, and whoever mends it needs the place.
    traceback.print_exception(error)
    return f"internal error: {type(error).__name__}: {error}"


def _fail(error: BaseException, json: bool, comm: "MPI.Intracomm | None") -> int:
    if comm is None:
        return report_without_mpi(error, json)
    if all_arrive(comm):
        # The rank that has most to tell speaks, and all leave with its status.
        foreseen = isinstance(error, LatticeError | OSError | KeyboardInterrupt)
        speaker = min(comm.allgather((foreseen, comm.rank)))[1]
        return comm.bcast(report(error, json, speak=comm.rank == speaker), root=speaker)
    status = report(error, json and comm.rank == 0, origin=f"rank {comm.rank}: ")
    abort_all(status)
    return status


def _start_mpi(ranks: int | None) -> "MPI.Intracomm":
    """Start MPI, and return a communicator that is kept for settling failures."""
    ask_for_thread_level("funneled")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise missing_mpi(error) from None
    size = MPI.COMM_WORLD.size
    require_one_job()
    if ranks not in (None, size):
        raise InputError(f"-n {ranks}: the launcher has already started {size} ranks; leave out -n")
    return MPI.COMM_WORLD.Dup()


def _on_stop_signals(handler: Callable[..., object] | signal.Handlers) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, handler)
