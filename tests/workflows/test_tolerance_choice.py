import json
from dataclasses import replace

import pytest

from lattice_mpi import SolverError, Stopped, read_settings, run
from lattice_mpi.hmc.checks import round_trip
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.hmc.tolerance_trials import ToleranceTrials
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.formats import read_links
from lattice_mpi.workflows.autotune.tolerance_choice import ToleranceChoice, choose_tolerances
from tests.support import on_ranks, write_run_file
from tests.tuning.clock import use_steady_meter

# A ratio, a determinant and a rational term.
THEORY = {
    "action.flavours": 3,
    "integrator.tau": 1.0,
    "integrator.levels": [0, 0, 0, 1],
    "integrator.steps": [3, 3],
    "run.trajectories": 12,
    "run.thermalise": 12,
}


@pytest.fixture(scope="module")
def point(tmp_path_factory):
    """Settings, and a field of their theory."""
    run_file = write_run_file(tmp_path_factory.mktemp("solvers"), THEORY)
    return read_settings(run_file), run(run_file)["checkpoint"]


def choose(point, changes=(), cost="mvm", **options):
    settings = changed(point[0], dict(changes))
    grid = ProcessGrid(settings.lattice.extents)
    return choose_tolerances(settings, grid, 1, point[1], cost, **options)


@pytest.fixture(scope="module")
def choice(point):
    return choose(point)


def later_trajectories(point, changes):
    """The MVMs, the ΔH and the |δH| of round trips, on fields that no choice has seen."""
    settings = changed(point[0], changes | {"run.seed": 5})
    simulation = Simulation(settings, ProcessGrid(settings.lattice.extents))
    simulation.set_links(read_links(point[1], simulation.grid, settings.lattice.gauge_group))
    rows = [simulation.trajectory(number).row for number in range(1, 4)]
    violation = round_trip(simulation.system, settings.integrator, 5).energy.value
    return sum(row["mvm"] for row in rows), [row["delta_h"] for row in rows], violation


def test_the_choice_gains_what_it_says_within_its_bounds_and_its_budget(point, choice):
    mvm, delta_h, _ = later_trajectories(point, {})
    new_mvm, new_delta_h, violation = later_trajectories(point, choice.changes(point[0].action))
    assert choice.gain["value"] > 1.1
    assert mvm / new_mvm == pytest.approx(choice.gain["value"], rel=0.03)
    assert new_delta_h == pytest.approx(delta_h, abs=choice.shift_bound)
    assert choice.violation <= choice.bound and violation < 3 * choice.bound
    assert 5 < choice.spent["mvm"] / (mvm / 3) < 12


def test_the_choice_is_repeatable_and_survives_json(point, choice):
    again = choose(point, {"solver.forces": {"F1": {"method": "cg"}}})
    stored = ToleranceChoice(**json.loads(json.dumps(again.as_json(), allow_nan=False)))
    assert replace(stored, spent=choice.spent) == choice


def test_the_choice_is_carried_to_other_masses_by_role(point, choice):
    other = changed(point[0], {"action.mu": [0.1, 0.5], "integrator.levels": [0, 0, 0, 0, 1]})
    solver = changed(other, choice.changes(other.action)).solver
    light, heavy, rational = (entry["tolerance"] for entry in choice.forces.values())
    found = [solver.for_force(f"F{number}").tolerance for number in range(1, 5)]
    assert found == [light, min(light, heavy), heavy, rational] and rational > 1e-12


@pytest.mark.parametrize("history", [0, 10])
def test_only_tolerances_are_chosen_and_loose_ones_only_where_they_reverse(point, history):
    # BiCGStab would be faster here, but the run file has the last word on the method.
    forces = choose(point, {"solver.method": "cg", "solver.history": history}).forces
    assert [list(entry) for entry in forces.values()] == [["tolerance"]] * 3
    assert (forces["F1"]["tolerance"] > 1e-12) == (history == 0)


def test_a_stored_choice_with_a_method_and_a_history_still_holds(point, choice):
    forces = {"F1": {"method": "cg", "tolerance": 1e-10, "history": 0}}
    stored = ToleranceChoice(**choice.as_json() | {"forces": forces})
    assert stored.changes(point[0].action) == {"solver.forces": forces}


def test_the_trials_of_auto_are_no_part_of_a_round_trip(point):
    legs = []
    for method in ("auto", "bicgstab"):
        settings = changed(point[0], {"solver.method": method})
        simulation = Simulation(settings, ProcessGrid(settings.lattice.extents))
        simulation.set_links(read_links(point[1], simulation.grid, settings.lattice.gauge_group))
        legs.append(ToleranceTrials(simulation, lambda: None).round_trip((), 1).legs)
    assert [leg["mvm"] for leg in legs[0]] == [leg["mvm"] for leg in legs[1]]


def test_solvers_that_are_too_loose_are_tightened_at_a_cost(point):
    choice = choose(point, {"solver.tolerance": 1e-8})
    assert choice.violation <= choice.bound < choice.violation_before
    assert choice.gain["value"] < 1 and "outside its bound" in choice.reason


def test_a_pause_of_the_machine_does_not_cost_the_choice(point, monkeypatch):
    use_steady_meter(monkeypatch.setattr)
    expected, timed = choose(point, cost="seconds").forces, ToleranceTrials.round_trip

    def paused(trials, forces, sample):
        trip = timed(trials, forces, sample)
        trip.legs[0]["seconds"] *= 3 if forces else 1
        return trip

    monkeypatch.setattr(ToleranceTrials, "round_trip", paused)
    assert choose(point, cost="seconds").forces == expected != {}


def fails(_):
    raise SolverError("stalled")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda trip: replace(trip, energy_error=1e-4),
        lambda trip: replace(trip, momentum_error=float("nan")),
        lambda trip: replace(trip, link_error=1e-4),
        lambda trip: replace(trip, delta_h=trip.delta_h + 0.1),
        lambda trip: replace(trip, legs=({"mvm": 500}, {"mvm": 2000})),
        fails,
    ],
    ids=["energy", "momenta", "links", "delta_h", "noisy gain", "solve"],
)
def test_a_choice_that_fails_its_verification_is_dropped(point, monkeypatch, spoil):
    honest = ToleranceTrials.round_trip

    def round_trip(self, forces, sample):
        return (spoil if forces else lambda trip: trip)(honest(self, forces, sample))

    monkeypatch.setattr(ToleranceTrials, "round_trip", round_trip)
    choice = choose(point)
    assert choice.changes(point[0].action) == {"solver.forces": None}
    assert choice.gain["value"] == 1 and choice.violation == choice.violation_before


def test_the_choice_can_be_stopped(point):
    def stop():
        raise Stopped("now")

    with pytest.raises(Stopped):
        choose(point, may_stop=stop)


def by_seconds(point):
    return choose(point, cost="seconds")


@pytest.mark.mpi
def test_two_ranks_agree_though_their_clocks_do_not(point):
    first, second = on_ranks(2, by_seconds, point)
    assert first == second and first.spent["seconds"] > 0
    assert first.violation <= first.bound
