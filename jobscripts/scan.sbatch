#!/bin/bash
# One task of an array over mu, requeued until it is done:  submit scan RUN.toml 0.1,0.2,0.4
#SBATCH --job-name=lattice-scan
#SBATCH --output=%x-%A_%a.log
#SBATCH --open-mode=append
#SBATCH --requeue

# shellcheck source=common.sh
source "${LATTICE_MPI_JOBSCRIPTS:-jobscripts}/common.sh" || exit

IFS=, read -r -a masses <<<"$2"
until_done scan "$1" --mu "${masses[SLURM_ARRAY_TASK_ID]}"
