"""The verdict on made-up runs, whose true acceptance and cost are known."""

import math

import numpy as np
import pytest

from lattice_mpi.statistics.estimates import Estimate, mean
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.tuning.results.verdict import verdict

RUNS = 300
MOST_PASSED = 0.05 + 3 * math.sqrt(0.05 * 0.95 / RUNS)  # one in 20, within three standard errors


def chances(acceptance, length, spikes=0.0):
    """Those of Gaussian ΔH, with a share of hopeless trajectories among them."""
    rng, variance = np.random.default_rng(1), paper.var_delta_h_at(acceptance / (1 - spikes))
    delta_h = rng.normal(variance / 2, math.sqrt(variance), (RUNS, length))
    return acceptance_probabilities(np.where(rng.random(delta_h.shape) < spikes, 1e3, delta_h))


def shares(predicted, runs, is_cost=False):
    """Of each verdict, where a run that is inconclusive halfway goes on to its end."""
    found = []
    for run in runs:
        looks = (verdict(predicted, mean(x), len(x), is_cost) for x in (run[: len(run) // 2], run))
        found.append(next((x for x in looks if x != "inconclusive"), "inconclusive"))
    return {name: found.count(name) / len(found) for name in ("agrees", "disagrees")}


@pytest.mark.parametrize("length", [18, 45, 100, 400])
@pytest.mark.parametrize(("true", "spikes"), [(0.75, 0.0), (0.95, 0.0), (0.75, 0.118)])
def test_a_miss_of_a_tenth_seldom_agrees_however_vague_the_prediction(true, spikes, length):
    assert shares(Estimate(0.85, 0.11), chances(true, length, spikes))["agrees"] < MOST_PASSED


@pytest.mark.parametrize("length", [18, 100])
@pytest.mark.parametrize("true", [1.2, 1 / 1.2])
def test_a_miss_of_a_fifth_in_the_cost_seldom_agrees(true, length):
    costs = np.random.default_rng(2).normal(true, 0.3 * true, (RUNS, length))
    assert shares(Estimate(1.0, 0.3), costs, is_cost=True)["agrees"] < MOST_PASSED


def test_a_right_prediction_agrees_once_the_run_is_long_enough():
    short, long = (shares(Estimate(0.85, 0.03), chances(0.85, x)) for x in (18, 90))
    assert short["agrees"] == 0 and long["agrees"] > 1 - MOST_PASSED
    assert max(short["disagrees"], long["disagrees"]) < MOST_PASSED


def test_a_vague_prediction_is_no_excuse():
    assert verdict(Estimate(0.84, 0.11), Estimate(0.6, 0.02), 200, False) == "disagrees"
    assert verdict(Estimate(0.84, 0.11), Estimate(0.53, 0.15), 18, False) == "inconclusive"


@pytest.mark.parametrize("predicted", [Estimate(math.nan, 0.1), Estimate(0.8, math.nan)])
def test_a_prediction_that_is_no_number_never_agrees(predicted):
    measured = Estimate(0.8, 0.01)
    assert verdict(measured, measured, 200, False) == "agrees"
    assert verdict(predicted, measured, 200, False) == "inconclusive"
