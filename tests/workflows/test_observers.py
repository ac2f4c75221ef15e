"""Measurements and checks of reversibility inside a run."""

import os
import signal

import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi.hmc import checks
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.storage.reader import read_run
from tests.support import write_run_file
from tests.workflows.jobs import gauge_run

MEASURING = {"measure.every": 2, "measure.flow_time": 0.1}
FOUR = {"run.trajectories": 4}


def run_in(folder, changes):
    return read_run(lattice_mpi.run(write_run_file(folder, changes))["output"])


def test_they_change_no_bit_of_the_chain(tmp_path, capsys):
    plain = run_in(tmp_path / "plain", FOUR)
    watched = run_in(tmp_path / "watched", FOUR | MEASURING | {"run.reversibility_every": 3})
    assert outcome(plain.folder).items() < outcome(watched.folder).items()
    assert (list(watched.measurements), list(watched.checks)) == ([2, 4], [3])
    columns = watched.stretches[0].columns
    assert watched.measurements[2]["plaquette"] == pytest.approx(columns["plaquette"][1], rel=1e-13)
    assert columns["seconds_measurements"][1] == watched.measurements[2]["seconds"] > 0
    assert (columns["seconds_checks"] > 0).tolist() == [False, False, True, False]
    assert watched.checks[3]["passed"]
    assert "warning" not in capsys.readouterr().err


def test_measuring_can_be_turned_on_changed_and_turned_off(tmp_path):
    gauge = {"action.mass": None}
    run_in(tmp_path, gauge | {"run.trajectories": 2})
    run_in(tmp_path, gauge | MEASURING | {"run.trajectories": 5})
    run_in(tmp_path, gauge | {"measure.every": 3, "measure.flow_time": 0, "run.trajectories": 7})
    run = run_in(tmp_path, gauge | {"run.trajectories": 9})
    flowed = {n: len(record.get("flow/t", ())) > 1 for n, record in run.measurements.items()}
    assert flowed == {2: True, 4: True, 6: False}
    assert (len(run.stretches), run.settings.measure) == (1, None)


@pytest.mark.parametrize("stopped_at", [2, 4])
def test_a_measurement_that_a_stop_cuts_short_is_made_on_resuming(
    tmp_path, monkeypatch, stopped_at
):
    whole, broken = (gauge_run(tmp_path / name, FOUR | MEASURING) for name in ("whole", "broken"))
    lattice_mpi.run(whole)
    measure = Measurer.measure

    def signalled(measurer, trajectory, interrupt):
        if trajectory == stopped_at:
            os.kill(os.getpid(), signal.SIGTERM)
        return measure(measurer, trajectory, interrupt)

    with monkeypatch.context() as patch:
        patch.setattr(Measurer, "measure", signalled)
        with pytest.raises(lattice_mpi.Stopped, match=f"holds {stopped_at} of 4 .* yet to be"):
            lattice_mpi.run(broken)
    assert stopped_at not in read_run(broken.with_name("out")).measurements
    lattice_mpi.run(broken)
    assert outcome(broken.with_name("out")) == outcome(whole.with_name("out"))


def test_a_stop_does_not_wait_for_a_check_of_reversibility(tmp_path, monkeypatch):
    check = checks.round_trip

    def signalled(*arguments):
        os.kill(os.getpid(), signal.SIGTERM)
        return check(*arguments)

    plain = run_in(tmp_path / "plain", {})
    monkeypatch.setattr(checks, "round_trip", signalled)
    with pytest.raises(lattice_mpi.Stopped, match="holds 2 of 4"):
        run_in(tmp_path, FOUR | {"run.reversibility_every": 2})
    assert outcome(tmp_path / "out") == outcome(plain.folder)
    monkeypatch.undo()
    assert list(run_in(tmp_path, FOUR | {"run.reversibility_every": 2}).checks) == [2, 4]


def test_a_failed_solve_in_either_is_noted_and_the_run_goes_on(tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise lattice_mpi.SolverError("no convergence")

    monkeypatch.setattr(Measurer, "measure", fail)
    monkeypatch.setattr(checks, "round_trip", fail)
    run = run_in(tmp_path, FOUR | MEASURING | {"action.mass": None, "run.reversibility_every": 3})
    assert run.trajectories == 4
    assert run.measurements[2]["failed"] == run.checks[3]["failed"] == 1
    assert capsys.readouterr().err.count("no convergence") == 3


def test_a_loose_tolerance_with_guesses_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(
        lattice_mpi.InputError, match=r"solver.tolerance: 1e-08 makes the update irr"
    ):
        run_in(tmp_path, {"solver.tolerance": 1e-8})
    assert not (tmp_path / "out").exists()


def test_a_failed_check_tightens_the_solvers_for_good(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(checks, "energy_limit", lambda volume: 1e-7)
    changes = {
        "solver.tolerance": 1e-12,
        "run.reversibility_every": 2,
        "integrator.steps": [3, 1, 1],
    }
    whole = run_in(tmp_path / "whole", changes | {"run.trajectories": 6})
    assert "after trajectory 2: the update was not reversible" in capsys.readouterr().err
    for total in (2, 3, 6):
        pieces = run_in(tmp_path / "pieces", changes | {"run.trajectories": total})
    assert outcome(pieces.folder) == outcome(whole.folder)
    found = lattice_mpi.status(whole.folder)["reversibility"]
    assert found["failed"][0] == 2 and found["tightening"] < 1 and whole.checks[6]["passed"]
    mvm = whole.stretches[0].columns["mvm"]
    assert mvm[-1] > 1.1 * mvm[1]


def test_a_run_that_no_tolerance_makes_reversible_stops_and_does_not_slip_past_on_resuming(
    tmp_path,
):
    chaotic = {"action.mass": None, "integrator.tau": 60, "integrator.steps": [1000]}
    changes = chaotic | FOUR | {"run.reversibility_every": 2}
    for _ in range(2):
        with pytest.raises(
            lattice_mpi.LatticeError, match=r"trajectory 2: .* lower integrator.tau"
        ):
            run_in(tmp_path, changes)
        assert read_run(tmp_path / "out").trajectories == 2
    assert run_in(tmp_path, changes | {"integrator.tau": 1}).trajectories == 4
