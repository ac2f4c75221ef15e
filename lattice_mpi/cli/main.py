"""The `lattice-mpi` command: the list of commands, their shared flags, and where each one runs.

A command is the module `cli/<name>.py`, imported only when it is chosen. It has
`add_arguments(parser)`, whose destinations are the parameters of the public function `<name>`. It
may have `execute(arguments) -> dict` to do more than call that, `describe(result) -> str` and
`exit_status(result) -> int`. Importing it must not start MPI.
"""

import argparse
import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple, NoReturn

from lattice_mpi import __version__
from lattice_mpi.cli import execution
from lattice_mpi.cli.options import positive_int
from lattice_mpi.errors import InputError
from lattice_mpi.parallel.environment import hold_blas_to_one_thread, launched_rank, srun_tasks


class Command(NamedTuple):
    """A command's line in `--help`, whether all ranks take part, and whether `--set` applies."""

    summary: str
    parallel: bool
    has_settings: bool = True


COMMANDS = {
    "init": Command(
        "write a commented run file and a job script", parallel=False, has_settings=False
    ),
    "autotune": Command("find good algorithm parameters, and write a run file", parallel=True),
    "run": Command("generate an ensemble, or resume it", parallel=True),
    "scan": Command("make one run at each of several values of any keys", parallel=True),
    "branch": Command("start a replica from a run's configuration", parallel=True),
    "status": Command("summarise a run, finished or live", parallel=False, has_settings=False),
    "analyse": Command("make one table of many ensembles", parallel=False, has_settings=False),
    "export": Command("print a run's statistics as CSV", parallel=False, has_settings=False),
    "measure": Command("measure flow, mesons and eigenvalues on stored fields", parallel=True),
    "tune": Command("predict the cheapest parameters from existing runs", parallel=False),
    "estimate": Command(
        "estimate the cost of an ensemble on a larger lattice", parallel=False, has_settings=False
    ),
    "probe": Command("measure the forces on stored fields, for tune", parallel=True),
    "check": Command("test reversibility, forces and step-size scaling", parallel=True),
    "replay": Command("integrate one trajectory from a stored state", parallel=True),
    "info": Command("inspect and verify a gauge field", parallel=True, has_settings=False),
    "convert": Command(
        "write a gauge field, or a whole run, in another format", parallel=True, has_settings=False
    ),
    "import-input": Command(
        "turn an input file of HiRep, openQCD or tmLQCD into a run file", parallel=False
    ),
    "import-hirep": Command("turn a HiRep input file into a run file", parallel=False),
    "bench": Command("time the kernels", parallel=True, has_settings=False),
    "doctor": Command(
        "report MPI, HDF5, vector width and cache folder", parallel=True, has_settings=False
    ),
}
_MOST_WORKERS = max(64, 8 * (os.cpu_count() or 1))

_EPILOG = """\
`lattice-mpi COMMAND --help` describes a command. Exit status: 0 done, 1 failed, 2 bad input,
75 stopped cleanly and ready to resume."""


class _Parser(argparse.ArgumentParser):
    """Raises InputError, and takes "-0.72,-0.75" for a value and not for a flag."""

    def __init__(self, prog: str, description: str = "", epilog: str | None = None) -> None:
        super().__init__(
            prog=prog,
            description=description,
            epilog=epilog,
            allow_abbrev=False,  # or a new flag would break the scripts that shorten an old one
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    hold_blas_to_one_thread()
    atexit.register(gc.freeze)  # or Python takes numba's objects apart, for a quarter of a second
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name from the file system need not be UTF-8
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        name, module, arguments = _parse(words)
    except InputError as error:
        return execution.report_without_mpi(error, "--json" in words)
    parallel = COMMANDS[name].parallel
    if launched_rank() is None:
        if parallel and (arguments.ranks or 1) > 1 and srun_tasks() == 1:
            return execution.on_new_ranks(words, arguments)
    elif not parallel and launched_rank():
        return 0  # rank 0 does a serial job alone
    return execution.in_this_process(module, arguments, parallel)


def _parse(words: list[str]) -> tuple[str, ModuleType, argparse.Namespace]:
    """Find the command first, so that only its module is imported."""
    listing = "\n".join(f"  {name:<14}{command.summary}" for name, command in COMMANDS.items())
    front = _Parser(
        "lattice-mpi",
        "Hybrid Monte Carlo for lattice gauge theory that tunes itself.",
        f"commands:\n{listing}\n\n{_EPILOG}",
    )
    front.add_argument("--version", action="version", version=f"lattice-mpi {__version__}")
    _add_shared_flags(front)
    front.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="one of those below")
    front.add_argument("rest", nargs=argparse.REMAINDER, metavar="...", help="its arguments")
    if not words:
        front.print_help(sys.stderr)
        raise InputError("name a command")
    arguments = front.parse_args(words)

    name = arguments.command
    module = import_module(f"lattice_mpi.cli.{name.replace('-', '_')}")
    parser = _Parser(f"lattice-mpi {name}", module.__doc__ or COMMANDS[name].summary)
    module.add_arguments(parser)
    _add_shared_flags(parser)
    parser.parse_args(arguments.rest, arguments)
    if arguments.overrides and not COMMANDS[name].has_settings:
        parser.error(f"--set: {name} reads no run file")
    # A slip of the finger must not swamp the machine.
    if (arguments.ranks or 1) * arguments.threads > _MOST_WORKERS and launched_rank() is None:
        parser.error(f"-n and --threads: start more than {_MOST_WORKERS} with mpirun or srun")
    return name, module, arguments


def _add_shared_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("options of all commands")
    flags.add_argument(
        "-n",
        dest="ranks",
        type=positive_int,
        metavar="RANKS",
        help="start this many MPI processes; not needed under mpirun or srun",
    )
    flags.add_argument(
        "--threads",
        type=positive_int,
        default=1,
        metavar="N",
        help="threads in each rank (default: 1)",
    )
    flags.add_argument(
        "--device",
        choices=("cpu", "opencl", "cuda"),
        default="cpu",
        help="where the commands that compute keep their fields (default: cpu)",
    )
    flags.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="override a key of the run file; may be repeated",
    )
    flags.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
