import os
import re
import signal
from types import SimpleNamespace

import pytest

import lattice_mpi
from benchmarks.kills import is_alive, outcome, ranks_of
from lattice_mpi.parallel.launcher import mpi_command, mpi_vendor
from lattice_mpi.workflows.production import stops
from tests.cluster.machine import wait_for
from tests.support import cli, finish, python_on_ranks, write_run_file
from tests.workflows.jobs import COMMAND, ENDLESS, gauge_run, live

TERM, USR1, CTRL_C = signal.SIGTERM, signal.SIGUSR1, signal.SIGINT


def assert_stopped_cleanly(done, folder):
    """Status 75, one message, no lock, and every trajectory that was printed is stored."""
    assert done.returncode == 75, done.stderr
    assert "Traceback" not in done.stderr
    (held,) = re.findall(r"holds (\d+) of", done.stderr)
    summary = lattice_mpi.status(folder)
    assert summary["trajectories"] == int(held) >= 1
    assert re.findall(r"trajectory +(\d+)/", done.stdout)[-1:] in ([held], [])
    assert not list(folder.glob("lock-*"))


def send(job, number):
    """Ctrl-C goes to the whole process group."""
    (os.killpg if number == CTRL_C else os.kill)(job.pid, number)


@pytest.mark.parametrize("number", [TERM, USR1, CTRL_C])
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_signal_to_the_command(tmp_path, ranks, number):
    with live(*COMMAND, "-n", ranks, "run", gauge_run(tmp_path, ENDLESS)) as job:
        send(job, number)
        assert_stopped_cleanly(finish(job), tmp_path / "out")


@pytest.mark.mpi
@pytest.mark.parametrize(("rank", "number"), [(1, TERM), (0, USR1)])
def test_a_signal_to_one_rank(tmp_path, rank, number):
    with live(*mpi_command(2), *COMMAND, "run", gauge_run(tmp_path, ENDLESS)) as job:
        os.kill(ranks_of(job.pid)[rank], number)
        assert_stopped_cleanly(finish(job), tmp_path / "out")


@pytest.mark.mpi
@pytest.mark.parametrize("number", [TERM, USR1, CTRL_C])
def test_a_signal_to_mpiexec(tmp_path, number):
    run_file = gauge_run(tmp_path, ENDLESS)
    with live(*mpi_command(2), *COMMAND, "run", run_file) as job:
        ranks = ranks_of(job.pid)
        send(job, number)
        done = finish(job)
    if number == USR1 or mpi_vendor()[0] != "Open MPI":
        assert_stopped_cleanly(done, tmp_path / "out")
        return
    # Open MPI's mpirun kills the ranks within a second, and gives a status of its own.
    assert done.returncode != 0
    wait_for(lambda: not any(map(is_alive, ranks)), "the ranks to end")
    total = lattice_mpi.status(tmp_path / "out")["trajectories"] + 1
    assert lattice_mpi.run(run_file, {"run.trajectories": total})["new_trajectories"] == 1


def test_a_signal_abandons_the_trajectory_in_hand_and_spoils_nothing(tmp_path):
    whole, cut = (write_run_file(tmp_path / name) for name in ("whole", "cut"))
    fault = ["signal", "lattice_mpi.hmc.system.System.refresh", 0]
    done = python_on_ranks(1, "-m", "tests.workflows.faults", *fault, "run", cut)
    assert (done.returncode, "holds 1 of 2" in done.stderr) == (75, True)
    for run_file in (whole, cut):
        lattice_mpi.run(run_file)
    assert outcome(cut.with_name("out")) == outcome(whole.with_name("out"))


@pytest.mark.mpi
def test_a_live_run_refuses_a_second_job_shows_its_status_and_obeys_stop(tmp_path):
    run_file = gauge_run(tmp_path, ENDLESS | {"run.checkpoint_every": 1})
    folder, note = tmp_path / "out", tmp_path / "note"
    with live(*COMMAND, "-n", 2, "run", run_file, env={stops.REASON_VARIABLE: str(note)}) as job:
        with pytest.raises(lattice_mpi.LatticeError, match="in use by process"):
            lattice_mpi.run(run_file)
        summaries = [lattice_mpi.status(folder) for _ in range(20)]
        (folder / "STOP").touch()
        assert_stopped_cleanly(finish(job), folder)
    assert {summary["state"] for summary in summaries} == {"running"}
    assert not any("damaged" in str(summary["warnings"]) for summary in summaries)
    counts = [summary["trajectories"] for summary in summaries]
    assert counts == sorted(counts)
    assert note.read_text() == "stop-file\n"
    assert "remove it to go on" in cli("run", run_file, status=75).stderr


@pytest.fixture
def slow_trajectories(monkeypatch):
    """Each takes 10⁴ s on a clock that nothing else moves. Gives the numbers of those begun."""
    from lattice_mpi.hmc.simulation import Simulation

    begun, trajectory = [], Simulation.trajectory

    def slow(self, number, **options):
        begun.append(number)
        record = trajectory(self, number, **options)
        record.row["seconds"] = 1e4
        return record

    monkeypatch.setattr(Simulation, "trajectory", slow)
    monkeypatch.setattr(stops, "time", SimpleNamespace(monotonic=lambda: 1e4 * len(begun)))
    return begun


@pytest.mark.parametrize("limit", ["run file", "SLURM"])
def test_no_trajectory_is_begun_that_cannot_finish(tmp_path, monkeypatch, slow_trajectories, limit):
    monkeypatch.setenv(stops.REASON_VARIABLE, str(tmp_path / "note"))
    if limit == "SLURM":
        monkeypatch.setattr(stops, "slurm_seconds_left", lambda: 3.8e4)
    run_file = gauge_run(tmp_path, ENDLESS | {"run.wall_time": 1e6 if limit == "SLURM" else 3.8e4})
    with pytest.raises(lattice_mpi.Stopped, match=r"time limit.*holds 3 of"):
        lattice_mpi.run(run_file)
    assert (tmp_path / "note").read_text() == "time-limit\n"
    # The next job knows the pace from the folder.
    with pytest.raises(lattice_mpi.Stopped, match="too short for one trajectory"):
        lattice_mpi.run(run_file, {"run.wall_time": 9e3})
    assert (tmp_path / "note").read_text() == "no-progress\n"
    assert slow_trajectories == [1, 2, 3]


def test_a_trajectory_that_outlasts_the_limit_is_abandoned(tmp_path, slow_trajectories):
    with pytest.raises(lattice_mpi.Stopped, match="holds 0 of"):
        lattice_mpi.run(gauge_run(tmp_path, {"run.wall_time": 5e3}))
    assert slow_trajectories == [1]


def test_a_script_gets_its_signal_handlers_back(tmp_path):
    before = [signal.getsignal(number) for number in (TERM, USR1, CTRL_C)]
    lattice_mpi.run(gauge_run(tmp_path))
    assert [signal.getsignal(number) for number in (TERM, USR1, CTRL_C)] == before
