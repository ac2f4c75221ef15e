"""Whole runs under faults. Those of single files are in tests/storage."""

import os
import signal

import numpy as np
import pytest

import lattice_mpi
from benchmarks.kills import family, is_alive, outcome, survive_kills
from lattice_mpi.parallel.launcher import launcher_environment, mpi_command
from lattice_mpi.storage.reader import read_run
from tests.cluster.machine import call, small_disk, wait_for
from tests.storage.fields import contents, flip_bit_in
from tests.support import cli, python_on_ranks, write_run_file
from tests.workflows.jobs import COMMAND, ENDLESS, gauge_run, live

STORAGE = "lattice_mpi.storage"
# What has just been done, the function that would come next, and the rank that dies.
CHECKPOINT_STEPS = {
    "a trajectory": (f"{STORAGE}.writer.write_field", 1),
    "laid out": (f"{STORAGE}.drivers.fill", 1),
    "filled": (f"{STORAGE}.container.flush", 0),
    "flushed": (f"{STORAGE}.container.verify", 1),
    "read back": ("os.replace", 0),
    "renamed": (f"{STORAGE}.writer.RunWriter._remove_old_checkpoints", 0),
    "pruned": (f"{STORAGE}.writer.write_links", 1),
}


def with_fault(fault, target, rank, *words):
    return python_on_ranks(2, "-m", "tests.workflows.faults", fault, target, rank, *words)


@pytest.mark.mpi
def test_kills_at_random_moments(tmp_path):
    different, tally = survive_kills(tmp_path, kills=4, ranks=2, seed=3)
    assert different == [], tally


def test_a_kill_at_each_step_of_a_checkpoint(tmp_path):
    changes = {"run.trajectories": 5, "run.save_every": 1}
    whole, killed = (gauge_run(tmp_path / name, changes) for name in ("whole", "killed"))
    committed = []
    for target, rank in CHECKPOINT_STEPS.values():
        assert with_fault("kill", target, rank, "run", killed).returncode == 1
        wait_for(lambda: lattice_mpi.status(tmp_path / "killed/out")["job"] is None, "rank 0's end")
        committed.append(read_run(tmp_path / "killed/out").trajectories)
    assert committed == [0, 0, 0, 0, 0, 1, 2]
    for run_file in (whole, killed):
        cli("run", run_file, ranks=2)
    assert outcome(tmp_path / "killed/out") == outcome(tmp_path / "whole/out")
    assert contents(tmp_path / "killed").keys() == contents(tmp_path / "whole").keys()


@pytest.mark.mpi
def test_no_rank_outlives_a_killed_launcher(tmp_path):
    with live(*COMMAND, "-n", 2, "run", gauge_run(tmp_path, ENDLESS)) as job:
        members = family(job.pid)
        job.send_signal(signal.SIGKILL)
        wait_for(lambda: not any(map(is_alive, members)), "the ranks to end")
    assert lattice_mpi.status(tmp_path / "out")["state"] == "interrupted"


@pytest.mark.mpi
def test_a_damaged_checkpoint_on_two_ranks(tmp_path):
    run_file = gauge_run(tmp_path, {"run.checkpoint_every": 1})
    newest = cli("run", run_file, "--json", ranks=2).json["checkpoint"]
    unbroken = outcome(tmp_path / "out")
    flip_bit_in(tmp_path / newest, "links")
    assert cli("run", run_file, ranks=2).stderr.count(f"{newest} is damaged") == 1
    assert outcome(tmp_path / "out") == unbroken


@pytest.mark.mpi
def test_a_disk_that_fills_and_then_turns_read_only(tmp_path):
    with small_disk(tmp_path, kilobytes=500) as disk:
        run_file = gauge_run(tmp_path, {"run.output": disk, "run.save_every": 1} | ENDLESS)
        assert "No space left" in cli("run", run_file, ranks=2, status=1).stderr
        run = read_run(disk)
        assert (len(run.stretches[0]), run.problems) == (run.trajectories, ())

        call("mount", "-o", "remount,ro", disk)
        message = cli("run", run_file, ranks=2, status=1).stderr
        assert message.count(f"cannot write {disk}: Read-only file system") == 1
        assert lattice_mpi.status(disk)["links_sha256"] == run.links_sha256

        call("mount", "-o", "remount,rw,size=2m", disk)
        lattice_mpi.run(run_file, {"run.trajectories": 8})
        assert list(read_run(disk).fields) == list(range(1, 9))


def test_a_trajectory_that_turns_to_nan_is_not_accepted_even_when_forced(tmp_path, monkeypatch):
    from lattice_mpi.hmc.integrator import Integrator
    from lattice_mpi.hmc.simulation import Simulation

    run_file = gauge_run(tmp_path, {"run.thermalise": 10})
    sound = lattice_mpi.status(lattice_mpi.run(run_file)["output"])["links_sha256"]
    integrate, trajectory = Integrator.__call__, Simulation.trajectory

    def poisoned(simulation, *arguments, **options):
        def integrate_to_nan(*arguments):
            integrate(*arguments)
            simulation.set_links(simulation.get_links() * np.nan)

        monkeypatch.setattr(Integrator, "__call__", integrate_to_nan)
        return trajectory(simulation, *arguments, **options)

    monkeypatch.setattr(Simulation, "trajectory", poisoned)
    run = read_run(lattice_mpi.run(run_file, {"run.trajectories": 3})["output"])
    assert run.stretches[0].columns["accepted"].tolist() == [1, 1, 0]
    assert run.links_sha256 == sound


def test_links_that_are_spoilt_in_memory_are_not_saved(tmp_path, monkeypatch):
    from lattice_mpi.hmc.simulation import Simulation

    run_file = gauge_run(tmp_path)
    lattice_mpi.run(run_file)
    sound, get_links = outcome(tmp_path / "out"), Simulation.get_links
    monkeypatch.setattr(Simulation, "get_links", lambda self: 1.001 * get_links(self))
    with pytest.raises(lattice_mpi.LatticeError, match="not special unitary"):
        lattice_mpi.run(run_file, {"run.trajectories": 3})
    assert outcome(tmp_path / "out") == sound


@pytest.mark.parametrize(
    "changes",
    [
        {"solver.max_iterations": 3},
        {"solver.tolerance": 1e-32, "solver.max_iterations": 300},
        {"action.mass": 0.0, "action.time_boundary": "periodic", "run.start": "cold"},
    ],
    ids=["few iterations", "stalled", "a zero mode at the critical mass"],
)
def test_a_failing_solver_names_term_residual_and_cure(tmp_path, changes):
    with pytest.raises(lattice_mpi.SolverError, match=r"trajectory 1: .*F\d.*\de-?\d.*solver\."):
        lattice_mpi.run(write_run_file(tmp_path, changes))
    assert lattice_mpi.status(tmp_path / "out")["state"] == "interrupted"


@pytest.mark.mpi
def test_a_failing_solver_ends_all_ranks_with_one_message(tmp_path):
    run_file = write_run_file(tmp_path, {"solver.max_iterations": 3})
    assert cli("run", run_file, ranks=2, status=1).stderr.count("trajectory 1: ") == 1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("target", "rank"),
    [("lattice_mpi.hmc.system.System.refresh", 1), (f"{STORAGE}.container._lay_out", 0)],
)
def test_an_exception_on_one_rank_ends_all(tmp_path, target, rank):
    run_file = gauge_run(tmp_path, ENDLESS)
    done = with_fault("raise", target, rank, "run", run_file)
    assert (done.returncode, "a made-up bug" in done.stderr) == (1, True)
    assert read_run(tmp_path / "out").problems == ()


@pytest.mark.mpi
def test_different_settings_on_one_rank_end_all(tmp_path):
    command = [*COMMAND, "run", gauge_run(tmp_path)]
    both = [*mpi_command(1), *command, ":", "-n", 1, *command, "--set", "action.beta=2.3"]
    with pytest.raises(AssertionError, match=r"action\.beta: is 2\.2 on rank 0 but 2\.3 on rank 1"):
        call(*both, env=launcher_environment())
    assert os.listdir(tmp_path) == ["run.toml"]
