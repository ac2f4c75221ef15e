"""The job scripts' decisions, against stand-ins for a busy SLURM and a fragile launcher."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.machine import wait_for
from tests.support import REPOSITORY
from tests.workflows.jobs import ENDLESS, gauge_run

# Each call takes the next word of its list as its answer; "fail" is an error.
SLURM = """
answer() {
    echo "$1" >>calls
    local words=($2) index=$(($(grep -c "$1" calls) - 1))
    [[ ${words[index]:-fail} != fail ]] && echo "${words[index]}"
}
squeue() { answer squeue "$SQUEUE"; }
scontrol() { answer scontrol "$SCONTROL"; }
RETRY_PAUSES=(0 0 0) SLURM_JOB_ID=7
"""


def script(*lines):
    return ["bash", "-c", "\n".join([f"source '{REPOSITORY}/jobscripts/common.sh'", SLURM, *lines])]


@pytest.mark.parametrize(
    ("squeue", "scontrol", "requeues", "status"),
    [
        ("RUNNING RUNNING RUNNING", "fail fail done", 3, 0),
        ("fail fail RUNNING", "done", 1, 0),
        ("fail COMPLETING", "done", 0, 0),
        ("fail", "done", 0, 1),
    ],
    ids=["a failed requeue", "a failed squeue", "cancelled", "never sure"],
)
def test_a_job_is_requeued_with_patience_and_never_in_doubt(
    tmp_path, squeue, scontrol, requeues, status
):
    command = script(f"SQUEUE='{squeue}' SCONTROL='{scontrol}' reason=signal", "go_on requeue")
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ((tmp_path / "calls").read_text().count("scontrol"), done.returncode) == (
        requeues,
        status,
    )
    assert ("submit it again" in done.stderr) == bool(status)


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["the script", "the whole job"])
def test_a_launcher_that_sigusr1_would_kill_stops_cleanly(tmp_path, send):
    """As Intel's mpirun, this launcher has no handler, and passes no signal on."""
    command = script(
        f"set_up_environment() {{ PATH='{Path(sys.executable).parent}':$PATH; }}",
        """LAUNCHER=(bash -c 'setsid --wait "$@"; exit' launcher)""",
        f"on_ranks run '{gauge_run(tmp_path, ENDLESS)}' >log",
        'echo "$status $reason"',
    )
    options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ, **options) as job:
        try:
            log = tmp_path / "log"
            wait_for(lambda: log.exists() and "trajectory" in log.read_text(), "a trajectory")
            send(job.pid, signal.SIGUSR1)
            assert job.communicate(timeout=120)[0] == "75 signal\n"
        finally:
            (tmp_path / "out" / "STOP").touch()
