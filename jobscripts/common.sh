# What the job scripts share. Paths and arguments stay quoted, and are never evaluated.
# shellcheck shell=bash

# SLURM runs a copy of a job script, which cannot find its neighbours by itself.
LATTICE_MPI_JOBSCRIPTS=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd)
export LATTICE_MPI_JOBSCRIPTS
# Seconds between attempts, while SLURM's controller is too busy to answer.
RETRY_PAUSES=(1 2 4 8 15 30)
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
    # Some launchers die of a signal, and leave the ranks running. So a file asks the ranks to
    # stop, and a launcher with no handler of its own ignores a signal to the whole job.
    trap 'signalled=yes; : >"$note.request"' USR1 TERM
    (
        trap '' USR1 TERM
        export SLURM_KILL_BAD_EXIT=1
        export LATTICE_MPI_STOP_REASON=$note LATTICE_MPI_STOP_REQUEST=$note.request
        "${LAUNCHER[@]}" ${SLURM_NTASKS:+-n "$SLURM_NTASKS"} lattice-mpi "$@"
    ) &
    launcher=$!
    while [[ $signalled ]]; do
        signalled=
        wait "$launcher"
        status=$?
    done
    trap : USR1
    trap 'exit "$status"' TERM # the job is being ended or requeued
    reason=$(<"$note")
    rm -f -- "$note" "$note.request"
    # A launcher may report a status of its own, and a job may be stopped before it takes notes.
    if [[ $reason ]]; then
        status=$STOPPED
    elif ((status == STOPPED)); then
        reason=signal
    fi
}

# go_on COMMAND...: runs the command that brings the next job, if there is more to do: not after a
# failure, a STOP file or scancel. Fails if it should have and could not.
go_on() {
    [[ $reason == time-limit || $reason == signal ]] || return 0
    local pause state
    for pause in 0 "${RETRY_PAUSES[@]}"; do
        sleep "$pause"
        state=$(squeue --noheader --states=all --jobs="$(this_job)" --format=%T) || state=
        # A cancelled job's ranks stop on a signal too. Only SLURM's word tells the two apart.
        case $state in
        RUNNING) "$@" && return 0 ;;
        COMPLETING | CANCELLED | PENDING | REQUEUED) return 0 ;;
        esac
    done
    if [[ $state != RUNNING ]]; then
        echo "squeue does not say whether job $(this_job) was cancelled" >&2
    fi
    echo "no job will go on; submit it again" >&2
    return 1
}

requeue() {
    echo "requeueing job $(this_job)"
    scontrol requeue "$(this_job)"
}

# until_done ARGUMENT...: runs lattice-mpi, and requeues this job if there is more to do.
until_done() {
    on_ranks "$@"
    go_on requeue || echo "if this site forbids requeueing, use \`submit chain\`" >&2
    exit "$status"
}
