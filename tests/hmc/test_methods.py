"""Multigrid within trajectories, and the choice that `solver.method = "auto"` makes."""

import math

import pytest

from lattice_mpi import check, run, status
from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import METHODS
from lattice_mpi.solvers.methods import BY_NAME
from lattice_mpi.solvers.solver import Solver
from tests.hmc.small import hot_simulation
from tests.support import cli, on_ranks, write_run_file

MULTIGRID = {"solver.method": "multigrid", "solver.multigrid": {"vectors": 2}}
SSOR = {"solver.method": "ssor"}
# The spectrum of D then surrounds zero, where only CG converges.
SURROUNDED = {
    "action.mass": -3.0,
    "action.mu": [],
    "integrator.steps": [1, 1],
    "integrator.tau": 0.01,
}


def delta_h(changes):
    record = hot_simulation(changes).trajectory(1)
    assert not record.extra["solver_fallbacks"]
    return record.row["delta_h"]


@pytest.mark.parametrize(
    "changes", [MULTIGRID, SSOR, {"solver.method": "polynomial"}, {"solver.precision": "half"}]
)
def test_the_solver_changes_no_trajectory(changes):
    assert delta_h(changes) == pytest.approx(delta_h({}), abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("changes", [MULTIGRID, SSOR])
def test_on_two_ranks(changes):
    assert on_ranks(2, delta_h, changes) == pytest.approx([delta_h({})] * 2, abs=1e-7)


def test_a_multigrid_trajectory_depends_on_nothing_before_it_and_on_no_measurement():
    first, second = hot_simulation(MULTIGRID), hot_simulation(MULTIGRID)
    first.trajectory(1, metropolis=False)
    second.set_links(first.get_links())
    rows = first.trajectory(2).row, second.trajectory(2, brackets=True).row
    assert all(rows[0][key] == rows[1][key] for key in ("delta_h", "mvm"))


def test_multigrid_passes_the_checks(tmp_path):
    assert check(write_run_file(tmp_path, MULTIGRID))["passed"]


def test_trials_come_ever_more_rarely_and_are_counted_apart():
    automatic, fixed = hot_simulation(), hot_simulation({"solver.method": "bicgstab"})
    records = [automatic.trajectory(number) for number in range(1, 23)]
    assert [x.row["trajectory"] for x in records if x.extra["mvm_trials"]] == [1, 5, 21]
    assert records[0].row["mvm"] == fixed.trajectory(1).row["mvm"]
    assert METHODS[records[0].extra["F1_method"]] == "bicgstab" and not fixed.state


def chosen(monkeypatch, costs, changes=(), has_room=True):
    """The two forces' methods, if trials cost this much at the quark's mass, and else little."""

    by_method = {BY_NAME[name]: cost for name, cost in costs.items()}

    def trial(solver, method, x, b, tolerance, most_mvm):
        is_light = not solver.equation.operator.prepared[0]
        cost = by_method.get(method, math.inf) if is_light else 50
        return cost if cost <= most_mvm else math.inf

    monkeypatch.setattr(Solver, "trial", trial)
    system = hot_simulation({"solver.multigrid": {"vectors": 2}} | dict(changes)).system
    system.methods.has_room_for_set_ups = has_room
    system.methods.make()
    return [term.method for term in system.paired]


HARD = {"bicgstab": 2000, "polynomial": 1500, "cg": 1800, "multigrid": 300}


@pytest.mark.parametrize(
    ("costs", "changes", "expected"),
    [
        (HARD, {}, "multigrid"),
        (HARD | {"multigrid": 1170}, {}, "polynomial"),  # its set-up is not repaid
        (HARD | {"multigrid": 1170}, {"integrator.steps": [50, 1, 1]}, "multigrid"),
        (HARD, {"solver.history": 0}, "polynomial"),
        (HARD, {"solver.precision": "double"}, "polynomial"),
        (HARD, {"solver.forces": {"F1": {"method": "cg"}}}, "cg"),
        ({"cg": 900}, {}, "cg"),
        ({"bicgstab": 400, "polynomial": 440}, {}, "bicgstab"),  # a gain of only 4%
        ({"bicgstab": 100, "cg": 10}, {}, "bicgstab"),  # too easy for further trials
    ],
)
def test_the_cheapest_method_that_is_allowed_is_chosen(monkeypatch, costs, changes, expected):
    assert chosen(monkeypatch, costs, changes) == [expected, "bicgstab"]


@pytest.mark.parametrize(
    ("costs", "extents", "expected"),
    [
        ({"bicgstab": 100, "ssor": 80}, [6, 6, 6, 6], ["ssor", "ssor"]),  # the heavier one follows
        ({"bicgstab": 100, "ssor": 95}, [6, 6, 6, 6], ["bicgstab", "bicgstab"]),
        (HARD | {"ssor": 310}, [6, 6, 6, 6], ["ssor", "bicgstab"]),
        ({"bicgstab": 100, "ssor": 80}, [4, 4, 4, 4], ["bicgstab", "bicgstab"]),
    ],
)
def test_ssor_is_tried_even_on_easy_solves_unless_the_lattice_is_tiny(
    monkeypatch, costs, extents, expected
):
    assert chosen(monkeypatch, costs, {"lattice.extents": extents}) == expected


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        (SSOR, "solver"),
        (SSOR | {"action.flavours": 1, "action.mu": []}, "solver"),  # its measurements would use it
        ({"solver.forces": {"F2": {"method": "ssor"}}}, "solver.forces.F2"),
    ],
)
def test_ssor_is_refused_for_a_large_representation(tmp_path, changes, key):
    large = {"lattice.group": "SU4", "action.representation": "adjoint", "integrator.steps": [1, 1]}
    with pytest.raises(InputError, match=f"{key}.method: .* up to 8, and this one has 15"):
        run(write_run_file(tmp_path, large | changes))


def test_every_name_of_the_run_file_has_a_method():
    assert set(METHODS) == {*BY_NAME, "auto"}


def test_multigrid_is_not_chosen_without_the_memory(monkeypatch):
    assert chosen(monkeypatch, HARD, has_room=False)[0] == "polynomial"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "multigrid"),
        ({"solver.precision": "double"}, "bicgstab"),
        ({"solver.history": 0}, "bicgstab"),
    ],
)
def test_a_stored_choice_holds_unless_the_settings_now_rule_it_out(changes, expected):
    first = hot_simulation()
    first.trajectory(1)
    resumed = hot_simulation({"solver.multigrid": {"vectors": 2}} | changes)
    multigrid = {key: "multigrid" for key in first.state if "F1" in key}
    resumed.state = first.state | multigrid
    assert METHODS[resumed.trajectory(2).extra["F1_method"]] == expected


def test_a_run_records_its_choice_and_resumes_with_it(tmp_path):
    results = []
    for name, stops in (("whole", [3]), ("resumed", [2, 3])):
        run_file = write_run_file(tmp_path, SURROUNDED | {"run.output": name, "run.thermalise": 0})
        for stop in stops:
            run(run_file, {"run.trajectories": stop})
        results.append(status(tmp_path / name))
    assert results[0]["links_sha256"] == results[1]["links_sha256"]
    assert results[1]["methods"] == {"F1": {"cg": 3}} and not results[1]["fallbacks"]["solves"]
    assert "F1: cg in 3" in cli("status", tmp_path / "resumed").stdout


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solver.precision": "double"}, "iterates in single precision"),
        ({"solver.multigrid": {"vectors": 3}}, "vectors must be even, not 3"),
        ({"solver.multigrid": {"block": [4, 2, 2, 2]}}, "must divide half of a rank's lattice"),
        ({"solver.multigrid": {"block": [4, 2, 2, 2]}, "solver.method": "auto"}, "must divide"),
    ],
)
def test_multigrid_that_cannot_run_is_refused_before_anything_is_written(
    tmp_path, changes, message
):
    with pytest.raises(InputError, match=message):
        run(write_run_file(tmp_path, MULTIGRID | changes))
    assert [path.name for path in tmp_path.iterdir()] == ["run.toml"]
