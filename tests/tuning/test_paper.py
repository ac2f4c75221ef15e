"""The paper's equations, against the numbers and the long forms that it prints."""

import pytest

from lattice_mpi.hmc.shadow import shadow_weights
from lattice_mpi.settings.model import PAPER_ALPHA, IntegratorSettings
from lattice_mpi.tuning import paper

N, M, K = 5, 3, 10
INTEGRATOR = IntegratorSettings((N, M, K), (PAPER_ALPHA,) * 3, ("omelyan",) * 3, (0, 1, 2))
STEPS = (1 / N, 1 / (2 * N * M), 1 / (4 * N * M * K))
DIVISORS = (1, 4 * M**2, 16 * M**2 * K**2)


def test_only_the_squared_forces_remain_at_one_sixth():
    weights = [1 / (72 * N**2 * divisor) for divisor in DIVISORS]
    forces = ("F1", "F2", "FG")
    expected = dict(zip(forces, weights, strict=True))
    assert shadow_weights(forces, INTEGRATOR) == pytest.approx(expected)
    assert paper.delta_h(STEPS, (1, 1, 1)) == pytest.approx(-sum(weights))


def test_the_variance_of_delta_h():
    variances = (3e5, 2e8, 7e11)
    bracket = sum(x / divisor**2 for x, divisor in zip(variances, DIVISORS, strict=True))
    assert paper.var_delta_h(STEPS, variances) == pytest.approx(2 / (N**4 * 72**2) * bracket)


def test_the_acceptance_has_its_inverse_and_its_slope():
    assert paper.acceptance(8.0) == pytest.approx(0.1572992)  # erfc(1)
    assert paper.var_delta_h_at(paper.acceptance(0.3)) == pytest.approx(0.3)
    difference = (paper.acceptance(0.3 - 1e-6) - paper.acceptance(0.3 + 1e-6)) / 2e-6
    assert paper.acceptance_slope(0.3) == pytest.approx(difference)
