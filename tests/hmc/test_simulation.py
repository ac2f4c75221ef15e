"""The Markov chain: what a trajectory depends on, what it reports, and what it samples."""

import math

import numpy as np
import pytest
import scipy.special

from lattice_mpi.errors import SolverError
from lattice_mpi.hmc.probe import probe_forces
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.tables import changed
from lattice_mpi.statistics.estimates import mean
from tests.hmc.small import PURE_GAUGE, hot_simulation
from tests.reference import gauge, group
from tests.support import on_ranks


def physics(record):
    return {key: value for key, value in record.row.items() if "seconds" not in key}


def first_three(threads=1):
    changes = {"lattice.extents": [12, 4, 2, 4], "integrator.steps": [1, 1, 2]}
    simulation = hot_simulation(changes, threads)
    rows = [simulation.trajectory(number).row for number in (1, 2, 3)]
    keys = ("delta_h", "accepted", "plaquette", "F1_mean", "F2_end", "FG_mean")
    return np.array([[row[key] for key in keys] for row in rows])


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "threads"), [(2, 1), (3, 1), (4, 1), (1, 2)])
def test_one_seed_gives_one_chain_on_any_ranks(ranks, threads):
    expected = first_three()
    assert expected[:, 1].any(), "nothing was accepted"
    for found in on_ranks(ranks, first_three, threads, timeout=900):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-7)


def probe_at(simulation, mu, stiffness=False):
    system = simulation.system.with_action(simulation.settings.action.with_mu(mu))
    return probe_forces(system, Noise(1, 1), stiffness)


def test_a_trajectory_depends_on_links_settings_and_number_alone():
    changes = {"solver.tolerance": 1e-14}
    old, new = hot_simulation(changes), hot_simulation(changes | {"action.mu": [0.6]})
    old.trajectory(1, metropolis=False)
    probe_at(old, (0.1, 0.2), stiffness=True)
    new.trajectory(7)
    new.retune(old.settings)
    new.set_links(old.get_links())
    first, second = (physics(each.trajectory(2, metropolis=False)) for each in (old, new))
    assert first == second
    assert np.array_equal(old.get_links(), new.get_links())


def test_measuring_blocks_and_brackets_does_not_change_the_trajectory():
    measured = hot_simulation().trajectory(1, blocks=True, brackets=True)
    assert physics(measured) == physics(hot_simulation().trajectory(1))


def test_other_numbers_and_seeds_give_other_trajectories():
    records = [hot_simulation({"run.seed": s}).trajectory(n) for s, n in [(1, 1), (1, 2), (2, 1)]]
    assert len({record.row["F1_start"] for record in records}) == 3


def test_the_record_describes_the_trajectory():
    simulation, force = hot_simulation(), gauge.GaugeTerm(2.2).force
    start = simulation.get_links()
    record = simulation.trajectory(5, blocks=True, metropolis=False)
    row, end = record.row, simulation.get_links()
    assert (row["trajectory"], row["accepted"]) == (5, 1)
    assert row["plaquette"] == pytest.approx(gauge.plaquette(end), abs=1e-14)
    assert row["FG_start"] == pytest.approx(group.square(force(start)), rel=1e-12)
    assert row["FG_end"] == pytest.approx(group.square(force(end)), rel=1e-12)
    for name, blocks in record.blocks.items():
        assert blocks.sum() == pytest.approx(row[f"{name}_start"], rel=1e-12)
    assert list(record.blocks) == ["F1", "F2", "FG"]

    def in_forces(cost):
        return sum(row[f"{name}_{cost}"] * row[f"{name}_evaluations"] for name in record.blocks)

    assert row["mvm"] / 2 < in_forces("mvm") < row["mvm"]
    assert row["mvm"] + record.extra["mvm_trials"] == simulation.system.mvm
    assert 0 < in_forces("seconds") + record.extra["seconds_links"] < row["seconds"]


def test_past_solutions_save_mvms_and_hardly_move_delta_h():
    changes = {"solver.tolerance": 1e-14, "integrator.steps": [4, 2, 1]}
    guessed = hot_simulation(changes).trajectory(1).row
    from_zero = hot_simulation(changes | {"solver.history": 0}).trajectory(1).row
    assert guessed["mvm"] < 0.8 * from_zero["mvm"]
    assert guessed["delta_h"] == pytest.approx(from_zero["delta_h"], abs=1e-4)


def test_a_rejected_trajectory_leaves_the_links():
    simulation = hot_simulation(PURE_GAUGE | {"integrator.tau": 6.0})
    simulation.gauge.set_unit()
    start = simulation.get_links()
    row = simulation.trajectory(1).row
    assert row["delta_h"] > 50
    assert (row["accepted"], row["plaquette"]) == (0, 1)
    assert np.array_equal(simulation.get_links(), start)
    assert simulation.trajectory(1, metropolis=False).row["plaquette"] < 0.9


def test_a_trajectory_that_blows_up_is_never_accepted():
    simulation = hot_simulation(PURE_GAUGE)
    start = simulation.get_links()
    simulation.system.terms[0].refresh = lambda noise: math.inf  # so that ΔH = -∞
    assert not simulation.trajectory(1, metropolis=False).row["accepted"]
    simulation.system.terms[0].refresh = lambda noise: math.nan
    assert not simulation.trajectory(1, metropolis=False).row["accepted"]
    assert np.array_equal(simulation.get_links(), start)


def test_an_abandoned_trajectory_leaves_no_trace():
    simulation, chances = hot_simulation(), iter(range(3))
    with pytest.raises(StopIteration):
        simulation.trajectory(1, checkpoint=lambda: next(chances))
    assert physics(simulation.trajectory(1)) == physics(hot_simulation().trajectory(1))


def test_a_stalled_solver_names_the_term_the_residual_and_the_cure():
    simulation = hot_simulation({"solver.max_iterations": 3})
    start = simulation.get_links()
    with pytest.raises(SolverError, match=r"F1.*\|r\|²/\|b\|² = .*solver\.max_iterations"):
        simulation.trajectory(1)
    assert np.array_equal(simulation.get_links(), start)


def test_metropolis_corrects_a_coarse_integrator():
    """Strong coupling has P = u + 4u⁵ + O(u⁷), with u = I₂(β)/I₁(β)."""
    beta = 0.8
    coarse = {"action.beta": beta, "integrator.tau": 1.0, "integrator.scheme": "leapfrog"}
    simulation = hot_simulation(PURE_GAUGE | coarse | {"integrator.steps": [3]})
    u = scipy.special.iv(2, beta) / scipy.special.iv(1, beta)
    expected = u + 4 * u**5

    def chain(metropolis):
        rows = [simulation.trajectory(n, metropolis=metropolis).row for n in range(1, 4001)][100:]
        return {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}

    def standard_errors_from(target, series):
        estimate = mean(series)
        return abs(estimate.value - target) / estimate.error

    assert standard_errors_from(expected, chain(metropolis=False)["plaquette"]) > 8
    exact = chain(metropolis=True)
    assert standard_errors_from(expected, exact["plaquette"]) < 4
    assert standard_errors_from(1, np.exp(-exact["delta_h"])) < 4
    chance = np.minimum(1, np.exp(-exact["delta_h"]))
    assert standard_errors_from(0, exact["accepted"] - chance) < 4


def test_a_probe_is_smooth_in_mu_and_leaves_the_links():
    simulation = hot_simulation()
    start = simulation.get_links()
    samples = [probe_at(simulation, (mu,)) for mu in (0.01, 0.02, 0.0201)]
    ratios = [sample["F1"].square for sample in samples]
    assert ratios[1] / ratios[0] == pytest.approx(4, rel=0.05)  # F1 ∝ μ
    assert ratios[2] / ratios[1] == pytest.approx(1.01, abs=1e-3)
    for force in samples[0].values():
        assert force.blocks.sum() == pytest.approx(force.square, rel=1e-12)
    assert list(probe_at(simulation, (0.1, 0.4), stiffness=True)) == ["F1", "F2", "F3", "FG"]
    assert np.array_equal(simulation.get_links(), start)


def test_retuning_changes_the_number_of_terms():
    simulation = hot_simulation()
    simulation.retune(changed(simulation.settings, {"action.mu": [], "integrator.steps": [2, 2]}))
    direct = hot_simulation({"action.mu": [], "integrator.steps": [2, 2]})
    assert physics(simulation.trajectory(1)) == physics(direct.trajectory(1))
