from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfcinv

from lattice_mpi.interop.csv.chains import read_csv
from lattice_mpi.settings.model import IntegratorSettings
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.tuning.data.acceptance import acceptance_estimates, acceptance_probabilities
from tests.support import data
from tests.tuning.made_up import FORCES, World

STEPS = (4, 2, 3)
INTEGRATOR = IntegratorSettings(STEPS, (1 / 6,) * 3, ("omelyan",) * 3, (0, 1, 2))


def columns_of(world, rows=3000):
    columns = world.run(np.random.default_rng(1), 0.3, STEPS, rows)
    return {name: np.asarray(column) for name, column in columns.items()}


def test_all_four_agree_with_the_truth_where_the_papers_assumptions_hold():
    truth = World().truth(0.3, STEPS)["acceptance"]
    estimates = acceptance_estimates(columns_of(World()), FORCES, INTEGRATOR)
    assert list(estimates) == ["counted", "delta_h", "forces_1", "forces_2"]
    for estimate in estimates.values():
        assert abs(estimate.value - truth) < 3 * estimate.error < 0.03


def test_only_method_1_is_misled_by_correlated_ends():
    world = World(ends_correlation=0.5)
    estimates = acceptance_estimates(columns_of(world), FORCES, INTEGRATOR)
    truth = world.truth(0.3, STEPS)["acceptance"]
    assert truth - estimates["forces_1"].value > 10 * estimates["forces_1"].error
    assert abs(estimates["forces_2"].value - truth) < 3 * estimates["forces_2"].error


@pytest.mark.parametrize(
    "change",
    [{"alpha": (0.19,) * 3}, {"scheme": ("omf4", "omelyan", "omelyan")}, {"levels": (0, 0, 1)}],
)
def test_the_force_methods_hold_for_the_papers_integrator_alone(change):
    estimates = acceptance_estimates(columns_of(World(), 20), FORCES, replace(INTEGRATOR, **change))
    assert estimates["forces_1"] is estimates["forces_2"] is None


def test_the_symmetrised_probability_is_unbiased_and_less_noisy_than_counting():
    columns = columns_of(World())
    rate = mean(acceptance_probabilities(columns["delta_h"]))
    assert abs(rate.value - World().truth(0.3, STEPS)["acceptance"]) < 3 * rate.error
    assert rate.error < mean(columns["accepted"]).error / 2


def test_the_methods_differ_on_hireps_scan_as_its_readme_says():
    chain = read_csv(data("scans/scan_8.csv"), [])[0]
    estimates = acceptance_estimates(chain.columns, chain.forces, chain.integrator)
    variance = {name: erfcinv(estimate.value) ** 2 for name, estimate in estimates.items()}
    assert variance["forces_1"] / variance["delta_h"] == pytest.approx(1.22, abs=0.02)
    assert variance["forces_2"] / variance["delta_h"] == pytest.approx(0.83, abs=0.02)
