"""Runs in processes of their own, to be watched, signalled and compared."""

import subprocess
import sys
from contextlib import contextmanager

from lattice_mpi.parallel.launcher import launcher_environment
from tests.support import REPOSITORY, finish, write_run_file

COMMAND = [sys.executable, "-m", "lattice_mpi"]
GAUGE = {"action.mass": None, "integrator.tau": 0.5}
ENDLESS = {"run.trajectories": 10**6}


def gauge_run(folder, changes=()):
    return write_run_file(folder, GAUGE | dict(changes))


@contextmanager
def live(*command, env=None):
    """A job in a process group of its own, which has printed its first trajectory."""
    job = subprocess.Popen(
        [*map(str, command), "--verbose"],
        env=launcher_environment() | (env or {}),
        cwd=REPOSITORY,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    )
    with job:
        try:
            assert job.stdout.readline().startswith("trajectory"), finish(job).stderr
            yield job
        finally:
            job.kill()
