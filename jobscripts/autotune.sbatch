#!/bin/bash
# Tuning from scratch, requeued until it is done:  submit autotune RUN.toml [FLAG...]
#SBATCH --job-name=lattice-autotune
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# shellcheck source=common.sh
source "${LATTICE_MPI_JOBSCRIPTS:-jobscripts}/common.sh" || exit

until_done autotune "$@"
