"""What the surroundings tell a process before MPI starts. Serial: needs no MPI."""

import os
import sys
from pathlib import Path

TERMINAL_VARIABLE = "LATTICE_MPI_TERMINAL_COLUMNS"
TASK_FARM_VARIABLE = "LATTICE_MPI_TASK_FARM"

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def launched_rank() -> int | None:
    """The rank that mpirun, or srun's MPI plugin, gave this process; None outside them."""
    return _first_number(*_RANK_VARIABLES)


def launched_size() -> int | None:
    """The number of ranks that mpirun, or srun's MPI plugin, says it started."""
    return _first_number("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def srun_tasks() -> int:
    """How many copies of this process srun started, with an MPI plugin or without; else 1."""
    # Under --pty it started a shell, in which a user types a command once.
    if "SLURM_PTY_PORT" in os.environ or os.environ.get(TASK_FARM_VARIABLE) == "1":
        return 1
    return _first_number("SLURM_STEP_NUM_TASKS") or 1


def is_first_copy() -> bool:
    """Whether this process speaks for all that were started with it, where MPI cannot tell."""
    if (rank := launched_rank()) is None and srun_tasks() > 1:
        rank = _first_number("SLURM_PROCID")
    return not rank


def _first_number(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def hold_blas_to_one_thread() -> None:
    """Keep numpy from starting a thread a core on every rank. Call it before numpy is imported."""
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))


def terminal_columns() -> int | None:
    """The width of the terminal that shows standard error, or None if it goes to a log."""
    # A rank sees only its launcher's pipe, so `lattice-mpi -n` passes the width on.
    if os.environ.get(TERMINAL_VARIABLE, "").isdigit():
        return int(os.environ[TERMINAL_VARIABLE])
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError):
        return None


def memory_limit(root: Path = Path("/")) -> int:
    """The bytes that this node's processes may use: its memory, or less under a cgroup."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for line in _contents(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        # SLURM limits the job, which is a group above the task's own.
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _contents(root / "sys/fs/cgroup" / mount / folder / file).strip()
            if limit.isdigit():
                limits.append(int(limit))
    return min(limits)


def _contents(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
