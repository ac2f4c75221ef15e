import math

import numpy as np
import pytest
from scipy.signal import lfilter

from lattice_mpi.statistics.estimates import (
    Estimate,
    autocorrelation_time,
    mean,
    variance,
)
from lattice_mpi.statistics.replicas import Resampler, errors
from lattice_mpi.statistics.thermalisation import thermalisation


def correlated(seed, size, rho):
    """Unit variance, and an integrated autocorrelation time of (1 + rho) / (2 - 2 rho)."""
    fresh = np.random.default_rng(seed).standard_normal(size + 200)
    return lfilter([math.sqrt(1 - rho**2)], [1, -rho], fresh)[200:]


@pytest.mark.parametrize(("size", "rho"), [(50, 0.0), (301, 0.6), (5000, 0.95)])
@pytest.mark.filterwarnings("ignore:`scipy.odr` is deprecated")
def test_errors_are_those_of_pyerrors(size, rho):
    import pyerrors

    series = 3 + correlated(size, size, rho)
    theirs = pyerrors.Obs([series], ["run"])
    theirs.gamma_method()
    time = autocorrelation_time(series)
    assert mean(series).value == pytest.approx(theirs.value, rel=1e-12)
    assert mean(series).error == pytest.approx(theirs.dvalue, rel=1e-9)
    assert time.value == pytest.approx(theirs.e_tauint["run"], rel=1e-9)
    assert time.error == pytest.approx(theirs.e_dtauint["run"], rel=1e-9)


def test_a_known_series_comes_out_within_three_standard_errors():
    series = correlated(1, 100_000, 0.8)
    for found, truth in ((mean, 0), (variance, 1), (autocorrelation_time, 4.5)):
        assert abs(found(series).value - truth) < 3 * found(series).error


@pytest.mark.parametrize("series", [[], [1.0], [1.0, math.nan, 2.0], [1.0, math.inf, 2.0]])
def test_a_short_or_broken_series_has_no_error(series):
    for estimator in (mean, variance, autocorrelation_time):
        assert estimator(series).as_json()["error"] is None


def test_constant_and_huge_series():
    assert mean(np.ones(20)) == Estimate(1.0, 0.0)
    assert math.isfinite(mean([1e300, 1.0, 1.0, 2.0, 1.0]).error)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.61384, 0.0004, "0.6138(4)"),
        (0.61384, 0.00014, "0.61384(14)"),
        (2817.3, 58, "2820(60)"),
        (12.34, 1.25, "12.3(1.2)"),
        (1.5, math.nan, "1.5"),
        (math.nan, math.nan, "unknown"),
    ],
)
def test_an_estimate_shows_its_error_in_the_last_digits(value, error, text):
    assert str(Estimate(value, error)) == text


def test_thermalisation_ends_where_the_drift_is_lost_in_the_noise():
    drift = 30 * np.exp(-np.arange(600) / 20)  # equal to the noise at row 68
    assert 50 < thermalisation(correlated(2, 600, 0.6) - drift) < 130
    assert thermalisation(correlated(3, 200, 0.6) + np.linspace(0, 40, 200)) > 100


def test_thermalised_series_are_seldom_cut():
    assert sum(thermalisation(correlated(seed, 200, 0.7)) > 0 for seed in range(100)) <= 5


def test_replicas_carry_errors_and_correlations():
    first = correlated(4, 3000, 0.7)
    second = 0.8 * first + 0.6 * correlated(5, 3000, 0.7)
    resampler = Resampler(3000, np.random.default_rng(0))
    a, b = resampler.mean(first), resampler.mean(second)
    noise = sum((x.error / x.value) ** 2 for x in (autocorrelation_time(first), variance(first)))
    assert errors(a) == pytest.approx(math.sqrt(1 + 2 * noise) * mean(first).error)
    assert errors(a - b) == pytest.approx(mean(first - second).error, rel=0.2)


@pytest.mark.parametrize("series", [[0.1, 0.3], [0.1] * 7, [0.7] * 3, [1.0, 2.0, 4.0]])
def test_replicas_of_a_short_or_constant_series_are_finite(series):
    found = Resampler(len(series), np.random.default_rng(0)).mean(np.array(series))
    assert np.isfinite(found).all()
    assert found[0] == pytest.approx(np.mean(series))


def test_a_weighted_mean_of_short_chains_has_honest_errors():
    resampler, pulls = Resampler(200, np.random.default_rng(0)), []
    for group in np.arange(5000).reshape(-1, 5):
        means = np.array([resampler.mean(correlated(seed, 200, 0.5)) for seed in group])
        weights = errors(means) ** -2
        pulls.append(weights @ means[:, 0] / math.sqrt(weights.sum()))
    # Three standard errors. With the Γ-method's own errors as weights, the width is 1.14.
    assert abs(np.std(pulls) - 1) < 3 / math.sqrt(2 * len(pulls))


def test_the_variance_of_a_short_chain_allows_for_autocorrelation():
    found = mean([variance(correlated(seed, 200, 0.8)).value for seed in range(2000)])
    # Three standard errors. Bessel's correction alone leaves it eight too low.
    assert abs(found.value - 1) < 3 * found.error
