"""How MPI is started, and whether the ranks have found each other. Importing this starts no MPI."""

import sys
from contextlib import suppress
from typing import Literal

from lattice_mpi.errors import LatticeError
from lattice_mpi.parallel.environment import TASK_FARM_VARIABLE, launched_size, srun_tasks


def ask_for_thread_level(level: Literal["funneled", "serialized"]) -> None:
    """Lower mpi4py's default, unless the user has chosen a level or MPI has started.

    That default is MPI_THREAD_MULTIPLE, for which Open MPI gives up a UCX built without threads.
    Our own threads, the kernels' and the lock's heartbeat, never call MPI.
    """
    if "mpi4py.MPI" not in sys.modules:
        with suppress(ImportError):
            import mpi4py

            if "thread_level" not in vars(mpi4py.rc):
                mpi4py.rc.thread_level = level


def require_one_job() -> None:
    """Raise if several ranks were started and each believes itself alone. Not collective."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        return
    vendor = MPI.get_vendor()[0]
    if (tasks := srun_tasks()) > 1 and launched_size() in (None, tasks):
        raise LatticeError(
            f"srun started {tasks} tasks, but each is alone: srun has no plugin loaded that "
            f"{vendor} understands. Use {_srun_for(vendor)} (`srun --mpi=list` shows the "
            f"choices) or mpirun. For tasks that are separate jobs, set {TASK_FARM_VARIABLE}=1"
        )
    if (ranks := launched_size() or 1) > 1:
        raise LatticeError(
            f"the launcher started {ranks} ranks, but each is alone: it does not belong to "
            f"{vendor}, the MPI that mpi4py uses. Use `lattice-mpi -n RANKS`, or the launcher "
            "that `lattice-mpi doctor` names"
        )


def _srun_for(vendor: str) -> str:
    if vendor == "Intel MPI":  # it is not linked to SLURM's library, and loads the one it is told
        return "`srun --mpi=pmi2` with I_MPI_PMI_LIBRARY set to the path of SLURM's libpmi2.so"
    return f"`srun --mpi={'pmix' if vendor == 'Open MPI' else 'pmi2'}`"
