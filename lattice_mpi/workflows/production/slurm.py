"""How long the SLURM job that we run in has left. Serial."""

import logging
import os
import re
import subprocess
import time

_SQUEUE_TIMEOUT_SECONDS = 30
_PAUSES_SECONDS = (0, 1, 2)  # before each attempt; a busy controller refuses a question at times

_log = logging.getLogger(__name__)


def slurm_seconds_left() -> float | None:
    """The seconds to the job's time limit; None outside SLURM, or if there is no limit."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")  # set from SLURM 23.02 on
    if end.isdecimal():
        return int(end) - time.time()
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return None
    answer = _ask_squeue(job)
    if found := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", answer):
        days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if answer not in ("UNLIMITED", "NOT_SET"):
        _log.warning("warning: squeue does not give job %s's time limit; set run.wall_time", job)
    return None


def _ask_squeue(job: str) -> str:
    # The last task of an array has the number of the whole array, so squeue may list several.
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
    for pause in _PAUSES_SECONDS:
        time.sleep(pause)
        try:
            answer = subprocess.run(
                command, capture_output=True, text=True, timeout=_SQUEUE_TIMEOUT_SECONDS, check=True
            )
        except subprocess.SubprocessError:
            continue
        except OSError:
            break
        lines = (line.split() for line in answer.stdout.splitlines())
        return next((line[1] for line in lines if len(line) == 2 and line[0] == job), "")
    return ""
