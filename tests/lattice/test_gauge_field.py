"""The kernels on the links, against the reference."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.lattice.gauge_field import block_squares, trace_product
from lattice_mpi.lattice.noise import Noise
from tests.cases import LAYOUTS, Case, Twin, algebra_block, assert_close, for_each
from tests.lattice.gauge_cases import EVERY_FAMILY
from tests.reference import gauge, group

EVERY_GROUP = [*EVERY_FAMILY, Case(colours=4)]
GAUGE_CASES = [*EVERY_GROUP, *LAYOUTS[1:]]


def assert_in_the_group(links, case):
    assert np.abs(links @ group.dagger(links) - np.eye(links.shape[-1])).max() < 1e-14
    assert np.abs(np.linalg.det(links) - 1).max() < 1e-14
    if case.family != "SU":
        form = group.invariant_form(case.group)
        assert np.abs(links @ form @ np.swapaxes(links, -1, -2) - form).max() < 1e-14


@for_each(GAUGE_CASES)
def test_plaquette_matches_the_reference(case):
    twin = Twin(case)
    assert twin.gauge.plaquette() == pytest.approx(gauge.plaquette(twin.links), abs=1e-14)
    twin.gauge.set_unit()
    assert twin.gauge.plaquette() == 1


@for_each(GAUGE_CASES)
def test_drift_is_the_exponential_and_can_be_undone(case):
    twin = Twin(case)
    momenta, before = twin.random_algebra(), twin.gauge.block()
    # Links at rest and links that turn fast share a vector.
    momenta *= twin.rng.choice([0, 1e-9, 1], size=(*case.extents, 4, 1, 1))
    for step in (1e-3, -0.1, 1.0, 30.0):
        with twin.gauge.displaced(twin.algebra_field(momenta), step):
            expected = twin.mine(group.exp_i(step * momenta) @ twin.links)
            assert_close(twin.gauge.block(), expected, 2e-14 * max(1, 5 * step))
        assert np.array_equal(twin.gauge.block(), before)


@for_each(EVERY_GROUP)
@pytest.mark.parametrize("step", [np.nan, np.inf, 1e300])
def test_a_drift_that_blows_up_still_ends(case, step):
    twin = Twin(case)
    with twin.gauge.displaced(twin.algebra_field(twin.random_algebra()), step):
        assert not np.isfinite(twin.gauge.plaquette())


@for_each(GAUGE_CASES)
def test_reunitarising_removes_an_error_and_no_more(case):
    twin = Twin(case)
    twin.gauge.set_block(twin.mine(twin.links + 1e-9 * twin.rng.normal(size=twin.links.shape)))
    twin.gauge.reunitarise()
    assert_in_the_group(twin.gauge.block(), case)
    assert_close(twin.gauge.block(), twin.mine(twin.links), 2e-8)


@for_each(GAUGE_CASES)
def test_squares_of_an_algebra_field(case):
    twin = Twin(case)
    force = twin.random_algebra()
    field = twin.algebra_field(force)
    assert_close(algebra_block(twin.gauge, field), twin.mine(force))
    assert trace_product(field, field) == pytest.approx(group.square(force), rel=1e-13)
    blocks = block_squares(field)
    assert blocks.shape == tuple(extent // 2 for extent in twin.grid.local_extents)
    for corner, found in np.ndenumerate(blocks):
        cell = tuple(slice(2 * index, 2 * index + 2) for index in corner)
        assert found == pytest.approx(group.square(twin.mine(force)[cell]), rel=1e-13)


@for_each(EVERY_GROUP)
def test_hot_links_have_the_moments_of_the_haar_measure(case):
    twin = Twin(replace(case, extents=(8, 8, 8, 8)))
    twin.gauge.set_random(Noise(3, 0))
    links = twin.gauge.block()
    assert_in_the_group(links, case)
    traces = group.trace(links).ravel()
    # Each counts the singlets in a product of fundamentals and antifundamentals.
    moments = [(traces, 0), (abs(traces) ** 2, 1)]
    if case.family == "SU":
        moments += [(abs(traces) ** 4, 2), (traces**case.colours, 1)]
    else:
        # Three ways to pair four indices, and in SO(4) the ε tensor. Tr U² tells Sp from SO.
        squares = group.trace(links @ links).ravel()
        moments += [
            (traces**4, 3 + (case.group == "SO4")),
            (squares, 1 if case.family == "SO" else -1),
        ]
    for samples, singlets in moments:
        standard_error = samples.std() / np.sqrt(len(samples))
        assert abs(samples.mean() - singlets) < 4 * standard_error


def test_links_of_another_shape_are_refused():
    twin = Twin(Case())
    with pytest.raises(ValueError, match="shape"):
        twin.gauge.set_block(np.swapaxes(twin.links, 0, 1))
