# What the job scripts share. Paths and arguments stay quoted, and are never evaluated.
# shellcheck shell=bash

# SLURM runs a copy of a job script, which cannot find its neighbours by itself.
LATTICE_MPI_JOBSCRIPTS=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd)
export LATTICE_MPI_JOBSCRIPTS
# shellcheck source=site.sh
source "$LATTICE_MPI_JOBSCRIPTS/site.sh"

STOPPED=75

# submit_job [SBATCH OPTION...] SCRIPT [ARGUMENT...]: prints the new job's number.
submit_job() {
    local answer
    answer=$(sbatch --parsable --export=ALL "${JOB_OPTIONS[@]}" "$@") || return
    echo "${answer%%;*}"
}

# The last task of an array has the number of the whole array, so a task needs its long name.
this_job() {
    if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
        echo "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        echo "$SLURM_JOB_ID"
    fi
}

# on_ranks ARGUMENT...: runs lattice-mpi. Sets `status`, and `reason` if it stopped cleanly.
on_ranks() {
    local note launcher signalled=yes
    set_up_environment
    note=$(mktemp "$PWD/.lattice-mpi-stop.XXXXXX") || exit
    SLURM_KILL_BAD_EXIT=1 LATTICE_MPI_STOP_REASON=$note \
        "${LAUNCHER[@]}" ${SLURM_NTASKS:+-n "$SLURM_NTASKS"} lattice-mpi "$@" &
    launcher=$!
    # SIGUSR1 is the one signal that every launcher passes on to the ranks.
    trap 'signalled=yes; kill -USR1 "$launcher" 2>/dev/null' USR1 TERM
    while [[ $signalled ]]; do
        signalled=
        wait "$launcher"
        status=$?
    done
    reason=$(<"$note")
    rm -f -- "$note"
    # A launcher may report a status of its own, and a job may be stopped before it takes notes.
    if [[ $reason ]]; then
        status=$STOPPED
    elif ((status == STOPPED)); then
        reason=signal
    fi
}

# Whether another job should go on: not after a failure, a STOP file or scancel.
should_continue() {
    [[ $reason == time-limit || $reason == signal ]] || return
    local state
    state=$(squeue --noheader --jobs="$(this_job)" --format=%T)
    [[ $state != COMPLETING && $state != CANCELLED ]]
}

# until_done ARGUMENT...: runs lattice-mpi, and requeues this job if there is more to do.
until_done() {
    on_ranks "$@"
    if should_continue; then
        echo "requeueing job $(this_job)"
        scontrol requeue "$(this_job)" || echo "cannot requeue here; use \`submit chain\`" >&2
    fi
    exit "$status"
}
