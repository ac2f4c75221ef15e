import pytest
from mpi4py import MPI

from lattice_mpi import LatticeError
from lattice_mpi.parallel.startup import require_one_job


@pytest.mark.parametrize(
    ("vendor", "cure"),
    [
        ("Intel MPI", "`srun --mpi=pmi2` with I_MPI_PMI_LIBRARY set to the path of SLURM's"),
        ("MPICH", r"`srun --mpi=pmi2` \("),
        ("Open MPI", r"`srun --mpi=pmix` \("),
    ],
)
def test_tasks_that_are_alone_are_told_what_their_mpi_needs(monkeypatch, vendor, cure):
    monkeypatch.setattr(MPI, "get_vendor", lambda: (vendor, (1, 0, 0)))
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("PMI_SIZE", "2")
    with pytest.raises(LatticeError, match=cure):
        require_one_job()
