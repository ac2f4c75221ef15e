"""The rational functions: their errors, their nearness to the best, and their other forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipj, ellipk

from lattice_mpi.solvers.multishift_cg import MAX_SHIFTS
from lattice_mpi.theory.approximation import LEAST_ERROR, inverse_power
from lattice_mpi.theory.rational import LARGEST_RATIO, RationalOptions

POWERS = (0.25, 0.5, 0.75)


def relative_errors(function, power, low, high):
    x = np.geomspace(low, high, 20_001)
    return function(x) * x**power - 1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    power=st.sampled_from(POWERS),
    low=st.floats(-12, 3).map(lambda exponent: 10**exponent),
    ratio=st.floats(0.31, 10).map(lambda exponent: 10**exponent),
    error=st.floats(-13, -4).map(lambda exponent: 10**exponent),
)
def test_the_error_is_as_stated_and_zeros_and_poles_alternate(power, low, ratio, error):
    function = inverse_power(power, low, low * ratio, error)
    assert np.abs(relative_errors(function, power, low, low * ratio)).max() <= error
    assert (np.diff([0, *np.ravel([function.poles, function.zeros], "F")]) > 0).all()


def test_the_inverse_square_root_is_zolotarevs():
    low, high = 0.01, 50.0
    function = inverse_power(0.5, low, high, 1e-8)
    points, m = 2 * len(function.poles) + 1, 1 - low / high
    sn, cn, _, _ = ellipj(np.arange(1, points) * ellipk(m) / points, m)
    roots = low * (sn / cn) ** 2
    assert function.poles == pytest.approx(roots[0::2], rel=1e-9)
    assert function.zeros == pytest.approx(roots[1::2], rel=1e-9)


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("ratio", [1e2, 1e6])
def test_no_function_of_the_degree_is_a_tenth_better(power, ratio):
    """By de la Vallée Poussin's theorem, the best error is at least the least of 2n + 2 peaks."""
    function = inverse_power(power, 1.0, ratio, 1e-8)
    errors = relative_errors(function, power, 1.0, ratio)
    lobes = np.split(errors, np.flatnonzero(np.diff(np.sign(errors))) + 1)
    peaks = [np.abs(lobe).max() for lobe in lobes]
    assert len(peaks) == 2 * len(function.poles) + 2
    assert min(peaks) > 0.9 * max(peaks)


def test_the_hardest_request_is_met_and_fits_the_solver():
    function = inverse_power(0.5, 1.0, LARGEST_RATIO, LEAST_ERROR)
    assert np.abs(relative_errors(function, 0.5, 1.0, LARGEST_RATIO)).max() <= LEAST_ERROR
    assert len(function.poles) <= MAX_SHIFTS


@pytest.mark.parametrize("split", [(), (3,), (2, 1, 4), (30,)], ids=str)
def test_the_parts_multiply_to_the_whole_in_every_form(split):
    parts = RationalOptions(split).factors(1.5, 0.01, 60.0)
    assert tuple(len(part.poles) for part in parts[:-1]) == split
    assert parts[-1].poles
    x = np.geomspace(0.01, 60.0, 50)
    assert np.prod([part(x) for part in parts], axis=0) == pytest.approx(x**-0.75, rel=1e-8)
    for part in parts:
        fractions = (rho / (x + pole) for rho, pole in zip(part.residues, part.poles, strict=True))
        assert part.scale + sum(fractions) == pytest.approx(part(x), rel=1e-13)
        assert abs(part.inverse_root(1j * np.sqrt(x))) ** -2 == pytest.approx(part(x), rel=1e-13)
