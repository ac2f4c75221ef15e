"""Averages with reweighting factors, on made-up chains whose true means are known."""

import math

import numpy as np
import pytest

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import analyse
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.records import Factor
from tests.analysis.made_up import chain

TABLES = {"lattice": {"extents": [8] * 4}, "action": {"beta": 2.0}}
REGULATED = from_dict(TABLES | {"fermions": [{"mass": 0, "reweighting": {"mu": 0.1}}]})
COARSE = from_dict(TABLES | {"fermions": [{"mass": 0, "flavours": 1, "rational": {"error": 1e-3}}]})


def analysed(settings, values, factors):
    numbers = np.arange(1, len(values) + 1)
    records = {n: {"rectangle": np.array(x)} for n, x in zip(numbers.tolist(), values, strict=True)}
    return analyse(settings, records, History(numbers, values), Weights(factors=factors))


def test_the_errors_cover_the_true_mean():
    """The weight exp(x / 2) moves a unit Gaussian by ½. The tolerance is three errors."""
    pulls = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        x = chain(rng, 1000, memory=0.5)
        logarithms = -900 + x / 2 + 0.3 * rng.standard_normal(len(x))  # with the estimator's noise
        ensemble = analysed(REGULATED, x, {n + 1: Factor(y) for n, y in enumerate(logarithms)})
        assert ensemble.histories["rectangle"].mean == ensemble.plaquette.mean
        pulls.append((ensemble.plaquette.mean.value - 0.5) / ensemble.plaquette.mean.error)
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=3 * 0.027)


def test_each_rational_function_has_its_own_normalisation():
    values = np.repeat([1.0, 3.0], 50)
    factors = {n: Factor(0.0, 7.5) if n <= 50 else Factor(40.0, 8.5) for n in range(1, 101)}
    assert analysed(COARSE, values, factors).plaquette.mean.value == pytest.approx(2)


def test_which_configurations_count_without_a_factor():
    values, factors = np.arange(60.0), {40: Factor(0.0), 50: Factor(math.nan), 60: Factor(0.0)}
    assert analysed(REGULATED, values, factors).plaquette.trajectories.tolist() == [40, 60]
    # Those of an earlier, exact function count as they are.
    coarse = analysed(COARSE, values, factors)
    assert coarse.plaquette.trajectories.tolist() == [*range(1, 31), 40, 60]
    assert any("unknown on 1 configurations" in x for x in measurement_warnings(coarse))


@pytest.mark.parametrize(
    ("factors", "reason"),
    [
        ({}, "no reweighting factor"),
        ({n: Factor(30.0 * (n == 7)) for n in range(1, 61)}, "worth 1.0"),
    ],
)
def test_there_is_no_average_where_the_factors_cannot_give_one(factors, reason):
    plaquette = analysed(REGULATED, np.arange(60.0), factors).plaquette
    assert math.isnan(plaquette.mean.value) and reason in plaquette.reason
