#!/bin/bash
# A production run with several threads a rank:  submit hybrid RUN.toml [FLAG...]
#SBATCH --job-name=lattice-hybrid
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# shellcheck source=common.sh
source "${LATTICE_MPI_JOBSCRIPTS:-jobscripts}/common.sh" || exit

threads=${SLURM_CPUS_PER_TASK:-1}
# srun does not inherit --cpus-per-task, and Open MPI would bind all of a rank's threads to a core.
export SRUN_CPUS_PER_TASK=$threads
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none

until_done run "$@" --threads "$threads"
