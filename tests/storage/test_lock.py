import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from lattice_mpi.errors import LatticeError
from lattice_mpi.storage import lock
from lattice_mpi.storage.lock import holder, locked

HOLD = """
import pathlib, socket, sys
from lattice_mpi.storage.lock import locked
if sys.argv[2]:
    socket.gethostname = lambda: sys.argv[2]
with locked(pathlib.Path(sys.argv[1]), timeout=0.5):
    print(flush=True)
    sys.stdin.read()
"""
FOR_EVER = 1e6


@contextmanager
def job(folder, host=""):
    command = [sys.executable, "-c", HOLD, str(folder), host]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process


@pytest.mark.parametrize("host", ["", "node17"])
def test_a_live_job_keeps_its_folder(tmp_path, host):
    with job(tmp_path, host) as process:
        owner = f"process {process.pid} on {host}"
        assert holder(tmp_path, FOR_EVER).startswith(owner)
        with pytest.raises(LatticeError, match=f"in use by {owner}"), locked(tmp_path):
            pass
        assert len(os.listdir(tmp_path)) == 1
    assert not os.listdir(tmp_path)


def test_a_dead_job_s_lock_clears_at_once_on_the_same_host(tmp_path):
    with job(tmp_path) as process:
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # it stays a zombie
        assert holder(tmp_path, FOR_EVER) is None
        with locked(tmp_path, timeout=FOR_EVER):
            assert len(os.listdir(tmp_path)) == 1


def test_a_later_process_with_the_same_number_does_not_hold_the_lock(tmp_path):
    (tmp_path / f"lock-{lock._host()}-{os.getppid()}-999999999999.json").touch()
    with locked(tmp_path, timeout=FOR_EVER):
        assert len(os.listdir(tmp_path)) == 1


def test_a_dead_job_s_lock_on_another_host_clears_after_the_timeout(tmp_path):
    with job(tmp_path, "node17") as process:
        process.kill()
    (stale,) = tmp_path.iterdir()
    last_beat = stale.stat().st_mtime
    with locked(tmp_path, timeout=1.0):
        assert time.time() - last_beat > 0.95
        assert not stale.exists()


def test_a_long_silent_lock_on_another_host_is_not_waited_for(tmp_path):
    stale = tmp_path / "lock-abc123-1-1.json"
    stale.touch()
    os.utime(stale, (0, time.time() - 2 * FOR_EVER))
    assert holder(tmp_path, FOR_EVER) is None
    with locked(tmp_path, timeout=FOR_EVER):
        assert not stale.exists()


def test_a_job_that_was_taken_for_dead_notices(tmp_path):
    with locked(tmp_path) as held:
        held.confirm()
        next(tmp_path.iterdir()).unlink()
        with pytest.raises(LatticeError, match="lock is gone"):
            held.confirm()


def test_jobs_that_start_together_never_share_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_host", lambda: f"{lock.threading.get_ident():x}")
    monkeypatch.setattr(lock, "_alive_here", lambda path: True)
    monkeypatch.setattr(lock, "_ATTEMPTS", 50)
    inside = []

    def work(_):
        with locked(tmp_path):
            inside.append(1)
            time.sleep(0.02)
            company = len(inside)
            inside.pop()
        return company

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [1] * 4
