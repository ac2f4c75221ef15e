import math

import numpy as np
import pytest

from lattice_mpi.analysis.critical import critical_mass
from lattice_mpi.statistics.estimates import Estimate


def line(masses, error=0.001, bend=0.0):
    return [Estimate(1.3 * (m + 0.77) + bend * (m + 0.77) ** 4, error) for m in masses]


def test_a_line_gives_its_zero_and_runs_at_one_mass_combine():
    masses = [-0.7, -0.74, -0.72]
    once, twice = critical_mass(masses, line(masses)), critical_mass(2 * masses, line(2 * masses))
    assert (once.mass.value, once.slope.value) == pytest.approx((-0.77, 1.3))
    assert twice.mass.error == pytest.approx(once.mass.error / math.sqrt(2))
    assert (twice.masses, twice.warnings) == ((-0.74, -0.72, -0.7), [])


def test_the_error_covers_the_truth():
    """Within three standard errors of 68%."""
    rng, masses = np.random.default_rng(0), [-0.74, -0.72, -0.7, -0.66]
    covered = []
    for _ in range(1000):
        errors = [0.002, 0.001, 0.001, 0.003]
        noisy = [
            Estimate(rng.normal(x.value, e), e) for x, e in zip(line(masses), errors, strict=True)
        ]
        found = critical_mass(masses, noisy).mass
        covered.append(abs(found.value + 0.77) < found.error)
    assert np.mean(covered) == pytest.approx(0.683, abs=3 * 0.0147)


def test_heavy_masses_off_the_line_are_left_out():
    masses = [-0.75, -0.73, -0.71, -0.3]
    found = critical_mass(masses, line(masses, error=0.0003, bend=-2))
    assert found.mass.value == pytest.approx(-0.77, abs=1e-4)
    assert found.warnings[0].endswith("leaves out the runs at -0.3")


def test_two_close_masses_are_warned_of():
    first, second = critical_mass([-0.6, -0.61], line([-0.6, -0.61])).warnings
    assert "two masses" in first and "extrapolated far" in second


@pytest.mark.parametrize(
    ("masses", "pcac"),
    [
        ([], []),
        ([-0.7, -0.7], line([-0.7, -0.7])),
        ([-0.7, -0.72], line([-0.7, -0.72], error=0.02)),
        ([-0.7, -0.72], line([-0.72, -0.7])),
        ([-0.7, -0.72], [*line([-0.7]), Estimate(math.nan, math.nan)]),
    ],
    ids=["none", "one mass", "noisy", "falling", "unmeasured"],
)
def test_without_a_significant_slope_there_is_none(masses, pcac):
    assert critical_mass(masses, pcac) is None
