"""What the surroundings tell a process before MPI starts. Serial: needs no MPI."""

import os
import sys
from pathlib import Path

TERMINAL_VARIABLE = "LATTICE_MPI_TERMINAL_COLUMNS"

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def launched_rank() -> int | None:
    """The rank that mpirun or srun gave this process, or None outside them."""
    ranks = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    return next((int(rank) for rank in ranks if rank.isdigit()), None)


def launched_size() -> int:
    """The number of ranks that mpirun or srun says it started; 1 if neither says."""
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 1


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
