"""However a command ends on several ranks, all ranks end, with one message and its status."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.interop.hirep.test_input import TEXT as HIREP_INPUT
from tests.support import REPOSITORY, cli, finish, python_on_ranks

pytestmark = pytest.mark.mpi

MISBEHAVING = ("-m", "tests.cli.misbehaving")


def test_only_rank_0_prints_and_only_json():
    done = python_on_ranks(2, *MISBEHAVING, "none")
    assert (done.returncode, done.json) == (0, {"value": None})
    assert done.stderr.count("chatter") == 2


def test_an_error_on_all_ranks_is_told_once():
    done = python_on_ranks(3, *MISBEHAVING, "refuse everywhere")
    assert (done.returncode, done.stderr) == (2, "lattice-mpi: the key is wrong\n")
    assert done.json == {"error": "the key is wrong", "exit_status": 2}


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("refuse", 2, "rank 1: the key is wrong"),
        ("bug", 1, "rank 1: internal error: ZeroDivisionError: a bug"),
        ("die", 1, "a rank was killed"),
    ],
)
def test_a_failure_on_one_rank_ends_all(fault, status, message):
    done = python_on_ranks(2, *MISBEHAVING, fault, timeout=120)
    assert done.returncode == status
    assert message in done.stderr
    assert ("Traceback" in done.stderr) == (fault == "bug")


@pytest.mark.parametrize(
    "script",
    [
        "from lattice_mpi import info; from mpi4py.MPI import COMM_WORLD as world;"
        "1 / (1 - world.rank); world.Barrier()",
        "from mpi4py.MPI import COMM_WORLD as world; import lattice_mpi;"
        "1 / (1 - world.rank); world.Barrier()",
        "import lattice_mpi; from lattice_mpi.parallel.environment import launched_rank;"
        "1 / (1 - launched_rank()); lattice_mpi.doctor()",
    ],
    ids=["after a call", "after the import alone", "before MPI has started"],
)
def test_an_exception_in_a_script_ends_all_ranks(script):
    done = python_on_ranks(2, "-c", script, timeout=120)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_mpi_is_asked_for_no_more_threading_than_we_use():
    script = "import lattice_mpi; lattice_mpi.doctor(); from mpi4py import MPI;"
    script += "print(MPI.Query_thread() < MPI.THREAD_MULTIPLE)"
    assert python_on_ranks(1, "-c", script).stdout == "True\n"


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT", "SIGKILL"])
def test_a_signal_to_the_launching_process_reaches_the_ranks(tmp_path, name):
    command = [sys.executable, "-m", "tests.support.launch", "2", sys.executable, *MISBEHAVING]
    process = subprocess.Popen(
        [*command, "wait", tmp_path], cwd=REPOSITORY, env=os.environ, start_new_session=True
    )
    try:
        eventually(lambda: process.poll() or len(list(tmp_path.glob("*.pid"))) == 2)
    finally:
        os.killpg(process.pid, signal.Signals[name])  # the whole group, as a terminal does
    assert finish(process, 120).returncode == (-signal.SIGKILL if name == "SIGKILL" else 75)
    eventually(lambda: not any(is_running(path.stem) for path in tmp_path.glob("*.pid")))


def test_more_ranks_than_cores_and_the_flag_on_either_side():
    report = cli("doctor", "--json", ranks=3).json
    assert (report["mpi"]["ranks"], report["mpi"]["hosts"]) == (3, 1)
    assert report["vector_bits"] in (128, 256, 512)
    assert Path(report["cache_folder"]).is_dir()
    assert "ranks        2" in cli("doctor", "-n", 2).stdout


def test_a_serial_command_under_a_launcher_runs_once(tmp_path):
    (tmp_path / "hirep.in").write_text(HIREP_INPUT)
    arguments = ("import-hirep", tmp_path / "hirep.in", "--json")
    done = python_on_ranks(2, "-m", "lattice_mpi", *arguments)
    assert (done.returncode, done.json["settings"]["action"]["beta"]) == (0, 5.6)


def test_a_rank_count_that_contradicts_the_launcher_is_refused():
    done = python_on_ranks(2, "-m", "lattice_mpi", "-n", "3", "doctor")
    assert done.returncode == 2
    assert done.stderr.count("already started 2") == 1


def test_a_launcher_of_another_mpi_is_refused():
    from mpi4py import MPI

    foreign = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    assert "each is alone" in cli("doctor", env={foreign: 2}, status=1).stderr


@pytest.mark.parametrize(
    ("launcher", "message"), [("absent", "is not a program"), ("false", "cannot start 2 ranks")]
)
def test_a_launcher_that_does_not_work_is_named(launcher, message):
    done = cli("doctor", "--json", ranks=2, env={"LATTICE_MPI_LAUNCHER": launcher}, status=1)
    assert f"{launcher} {message}" in done.json["error"]
