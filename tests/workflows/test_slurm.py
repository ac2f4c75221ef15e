import os
import time

import pytest

from lattice_mpi.workflows.production.slurm import slurm_seconds_left


@pytest.fixture
def squeue(tmp_path, monkeypatch):
    def install(script):
        (tmp_path / "squeue").write_text(f"#!/bin/sh\n{script}\n")
        os.chmod(tmp_path / "squeue", 0o755)

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "12")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    return install


@pytest.mark.parametrize(
    ("left", "seconds"),
    [("0:07", 7), ("59:00", 3540), ("2:00:01", 7201), ("1-00:01:00", 86460), ("UNLIMITED", None)],
)
def test_squeue_s_answer_for_this_task_of_an_array(squeue, caplog, left, seconds):
    squeue(f"echo 13 5:00; echo 12 {left}")
    assert slurm_seconds_left() == seconds
    assert not caplog.text


def test_the_end_time_in_the_environment_needs_no_squeue(squeue, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 100_000))
    assert slurm_seconds_left() == pytest.approx(100_000, abs=300)


@pytest.mark.parametrize("script", ["exit 1", None])
def test_an_unknown_limit_is_a_warning(squeue, caplog, script):
    if script:
        squeue(script)
    assert slurm_seconds_left() is None
    assert "set run.wall_time" in caplog.text
