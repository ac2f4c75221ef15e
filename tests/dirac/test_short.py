"""The operator of the inner solves, with its matrices in 16 bits."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.theory.species import Species
from tests.cases import LAYOUTS, SITE_TERMS, Case, Twin, assert_close, for_each
from tests.effort import cases

CASES = cases(
    [*LAYOUTS[:3], Case(representation="adjoint"), SITE_TERMS[3], Case(colours=3, csw=1.3)],
    [LAYOUTS[3], *SITE_TERMS[:3], Case(colours=4, family="Sp", csw=1.3)],
)


@for_each([replace(case, short=True) for case in CASES])
def test_short_matrices_match_the_reference(case):
    twin = Twin(case)
    psi = twin.random_spinor()
    expected = twin.mine(twin.reference.apply(psi, 0.2))
    found = twin.apply(psi, twin.operator.sloppy_space, mu=0.2)
    assert_close(found, expected, 5e-5)
    assert np.abs(found - expected).max() > 2e-6 * np.abs(expected).max()  # not single precision
    assert_close(twin.apply(psi, mu=0.2), expected)


def test_unit_links_are_at_the_edge_of_the_range_and_stay_exact():
    case = Case(short=True, colours=3, csw=1.3)
    twin = Twin(case, np.broadcast_to(np.eye(3), (*case.extents, 4, 3, 3)))
    psi = twin.random_spinor()
    assert_close(twin.apply(psi, twin.operator.sloppy_space), twin.reference.apply(psi), 1e-6)


@pytest.mark.parametrize(
    ("precision", "flavours", "sites", "expected"),
    [
        ("mixed", 2, 8**4, False),
        ("mixed", 2, 12**4, True),
        ("half", 2, 4**4, True),
        ("half", 3, 12**4, False),
        ("single", 2, 12**4, False),
    ],
)
def test_who_has_them(precision, flavours, sites, expected):
    species = Species(-0.5, flavours=flavours)
    assert SolverSettings(precision=precision).has_short_matrices(species, sites) == expected
