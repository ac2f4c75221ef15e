#!/bin/bash
# A run that requeues itself until it is done:  submit production RUN.toml [FLAG...]
#SBATCH --job-name=lattice-production
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# shellcheck source=common.sh
source "${LATTICE_MPI_JOBSCRIPTS:-jobscripts}/common.sh" || exit

until_done run "$@"
