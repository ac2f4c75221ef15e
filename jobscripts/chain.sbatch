#!/bin/bash
# For sites that forbid requeueing, each job submits the next:  submit chain RUN.toml [FLAG...]
#SBATCH --job-name=lattice-chain
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --no-requeue

# shellcheck source=common.sh
source "${LATTICE_MPI_JOBSCRIPTS:-jobscripts}/common.sh" || exit

# shellcheck disable=SC2317  # go_on calls it
submit_next() {
    next=$(submit_job --dependency="afterany:$SLURM_JOB_ID" \
        "$LATTICE_MPI_JOBSCRIPTS/chain.sbatch" "$@") && echo "job $next will go on"
}

on_ranks run "$@"
go_on submit_next "$@"
exit "$status"
