import csv
import math
from itertools import groupby

import numpy as np
import pytest
from scipy.signal import lfilter

from lattice_mpi.statistics.drift import drifts, log_odds_of_drift
from lattice_mpi.statistics.history import History
from lattice_mpi.statistics.thermalisation import settled_from, thermalisation
from tests.support import data

ROWS = np.arange(120)


def noise(seed, samples, size, time):
    """Of unit variance, with this integrated autocorrelation time."""
    rho = (2 * time - 1) / (2 * time + 1)
    fresh = np.random.default_rng(seed).standard_normal((samples, size + 1))
    fresh[:, 1:] *= math.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], fresh)[:, 1:]


@pytest.mark.parametrize(("size", "time"), [(20, 6), (120, 6), (500, 50)])
def test_false_alarms_are_rare(size, time):
    # 2% is 6 of 300, with a standard error of 2.4; the limit is two of those above.
    assert sum(map(drifts, noise(size, 300, size, time))) <= 10


def test_real_thermalised_plaquettes_raise_no_alarm():
    with data("scans/scan_8.csv").open() as file:
        runs = groupby(csv.DictReader(file), key=lambda row: row["mu"])
        histories = [[float(row["plaquette"]) for row in rows] for _, rows in runs]
    assert [drifts(history) for history in histories] == [False] * 4


@pytest.mark.parametrize(
    ("drift", "power"), [(5 * np.exp(-ROWS / 5), 0.68), (6 * ROWS / ROWS.size, 0.9)]
)
def test_drifts_are_found(drift, power):
    least = 100 * power - 3 * math.sqrt(100 * power * (1 - power))  # three standard errors
    assert sum(map(drifts, noise(1, 100, ROWS.size, 6) + drift)) >= least


def test_the_units_and_the_origin_do_not_matter():
    series = noise(2, 1, 77, 3)[0]
    assert log_odds_of_drift(0.6 - 1e-4 * series) == pytest.approx(log_odds_of_drift(series))


@pytest.mark.parametrize("series", [[], range(11), [0.6] * 50, [*range(50), math.nan]])
def test_what_cannot_be_judged_does_not_drift(series):
    assert not drifts(list(series)) and thermalisation(list(series)) == 0


def test_a_long_history_with_a_short_drift():
    series = noise(3, 1, 100_000, 6)[0] - 100 * np.exp(-np.arange(100_000) / 20)
    assert 40 < thermalisation(series) < 300


def test_a_drift_that_lasts_throughout_has_not_settled():
    assert settled_from(noise(4, 1, ROWS.size, 2)[0] + 6 * ROWS / ROWS.size) is None


def test_the_cut_leaves_an_unbiased_mean_whose_error_covers():
    """Within three standard errors of 68%."""
    rows = np.arange(400)
    pulls = []
    for series in noise(5, 200, rows.size, 6) - 8 * np.exp(-rows / 6) - 40 * np.exp(-rows / 1.5):
        first = settled_from(series, starts_afar=True)
        found = History(rows[first:], series[first:]).mean
        pulls += [found.value / found.error] if first and np.isfinite(found.error) else []
    assert len(pulls) > 190 and abs(np.mean(pulls)) < 3 / np.sqrt(200)
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=3 * 0.033)


def test_a_long_run_from_afar_is_cut_although_its_start_is_lost_in_the_noise():
    series = noise(6, 1, 50_000, 6)[0] - 20 * np.exp(-np.arange(50_000) / 3)
    assert settled_from(series) == 0
    assert 8 <= settled_from(series, starts_afar=True) < 1000
