"""What a job asks of a shared file system."""

import re
import subprocess
from pathlib import Path

import pytest

import lattice_mpi
from benchmarks.kills import outcome
from tests.support import cli, python_on_ranks, write_run_file
from tests.workflows.jobs import gauge_run

pytestmark = pytest.mark.mpi


def test_two_ranks_write_resume_and_read_where_locks_fail(tmp_path):
    library, source = tmp_path / "no_locks.so", Path(__file__).with_name("no_locks.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
    lockless = {"LD_PRELOAD": library}
    locking = "import fcntl, sys; fcntl.lockf(open(sys.executable), fcntl.LOCK_SH)"
    assert "not implemented" in python_on_ranks(1, "-c", locking, env=lockless).stderr

    # Cut along z, each rank's part of a file is full of gaps.
    changes = {"lattice.extents": [4, 4, 4, 8], "lattice.ranks": [1, 1, 1, 2]}
    changes |= {"run.save_every": 1, "run.save_format": "nersc"}
    for name, env in (("locks", {}), ("none", lockless)):
        run_file = gauge_run(tmp_path / name, changes)
        for total in (1, 2):
            cli("run", run_file, f"--set=run.trajectories={total}", ranks=2, env=env)
    assert outcome(tmp_path / "none" / "out") == outcome(tmp_path / "locks" / "out")
    field = max((tmp_path / "none" / "out" / "fields").iterdir())
    plaquette = cli("info", field, "--json", ranks=2, env=lockless).json["plaquette"]
    last = lattice_mpi.load_run(tmp_path / "none" / "out").columns["plaquette"][-1]
    assert plaquette == pytest.approx(last, rel=1e-12)


def test_at_a_warm_start_only_the_first_rank_touches_the_kernel_cache(tmp_path):
    run_file = write_run_file(tmp_path)
    cache = cli("doctor", "--json").json["cache_folder"]
    cli("run", run_file, "--set=run.output=first", ranks=2)
    trace = (
        "import os, sys; from lattice_mpi.parallel.environment import launched_rank;"
        "log = f'{sys.argv[1]}{launched_rank()}';"
        "os.execvp('strace', ['strace', '-e', 'trace=%file', '-o', log,"
        "sys.executable, '-m', 'lattice_mpi', 'run', sys.argv[2]])"
    )
    done = python_on_ranks(2, "-c", trace, tmp_path / "trace", run_file)
    assert done.returncode == 0, done.stderr
    first, second = ((tmp_path / f"trace{rank}").read_text() for rank in (0, 1))
    assert cache in first and cache not in second
    created = re.findall(r'"([^"]+)", \S*O_CREAT', second)
    # Open MPI makes files of its own for each checkpoint that it opens, and names them after it.
    ours = [name for name in created if not re.search(r"\.partial(_cid.*\.sm|\.locktest)", name)]
    assert [name for name in ours if not name.startswith(("/dev/", str(tmp_path)))] == []
