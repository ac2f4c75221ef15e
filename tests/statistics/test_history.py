import numpy as np
import pytest

from lattice_mpi.statistics.covariance import banded_covariance
from lattice_mpi.statistics.history import History
from tests.analysis.made_up import chain


def memory(time):
    return (2 * time - 1) / (2 * time + 1)


def assert_covered(estimates, truth=0.0):
    """Nearly all have an error, which covers within three standard errors of 68%."""
    pulls = np.array([(x.value - truth) / x.error for x in estimates if x.error > 0])
    assert len(pulls) > 0.9 * len(estimates)
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=3 * 0.465 / np.sqrt(len(pulls)))


@pytest.mark.parametrize(
    "spacings",
    [
        [1] * 600 + [100] * 22,
        [10] * 150 + [7] * 150,
        [2] * 200 + [900, 2] + [2] * 200,
    ],
    ids=["sparser", "no common divisor", "a gap"],
)
def test_errors_cover_at_uneven_spacing(spacings):
    places = np.cumsum(spacings)
    series = chain(np.random.default_rng(0), places[-1] + 1, (200,), memory(10))[places]
    histories = [History(places, values) for values in series.T]
    assert_covered([history.mean for history in histories])
    expected = max(10, np.median(spacings) / 2)
    times = [history.autocorrelation_time.value for history in histories]
    assert np.nanmedian(times) == pytest.approx(expected, rel=0.2)


def test_a_few_dense_values_among_sparse_ones_make_the_error_cautious():
    """They count as one value of their weight, although they differ a little."""
    places = np.cumsum([100] * 60 + [1] * 20)
    series = chain(np.random.default_rng(0), places[-1] + 1, (200,), memory(10))[places]
    errors = [History(places, values).mean.error for values in series.T]
    truth = np.sqrt((memory(10) ** np.abs(places[:, None] - places)).mean())
    assert 1 < np.median(errors) / truth < 1.4


@pytest.mark.parametrize(("count", "time"), [(20, 5), (60, 20), (200, 50)])
def test_a_chain_of_a_few_autocorrelation_times_has_hardly_ever_an_error(count, time):
    series = chain(np.random.default_rng(0), count + 400, (200,), memory(time))[400:]
    found = [History(np.arange(count), values).mean for values in series.T]
    assert np.isfinite([x.value for x in found]).all()
    assert sum(x.reason is None for x in found) < 0.08 * len(found)


def test_errors_cover_with_signs():
    """The weighted mean of 1 and, on a fifth, of -3 is (0.8 + 0.2 · 3) / 0.6."""
    rng, estimates = np.random.default_rng(0), []
    for _ in range(200):
        negative = chain(rng, 1000, memory=0.5) > 0.8416
        values = np.where(negative, -3, 1) + chain(rng, 1000)
        estimates.append(History(np.arange(1000), values, np.where(negative, -1.0, 1.0)).mean)
    assert_covered(estimates, 1.4 / 0.6)


def test_the_banded_covariance_is_that_of_the_means():
    """With fewer samples than would give the sample covariance a usable inverse."""
    rng, slices = np.random.default_rng(0), np.arange(20)
    colouring = np.linalg.cholesky(0.9 ** np.abs(slices[:, None] - slices))
    scores = []
    for _ in range(100):
        values = chain(rng, 60, (20,), memory(1)) @ colouring.T
        found = banded_covariance(History(np.arange(60), values)).matrix
        scores.append(values.mean(axis=0) @ np.linalg.solve(found, values.mean(axis=0)) / 20)
    assert np.mean(scores) == pytest.approx(1, abs=3 * np.std(scores) / 10)
