"""Stout smearing and the force through it."""

import numpy as np
import pytest

from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.actions.smearing import SmearedLinks
from lattice_mpi.lattice.gauge_field import trace_product
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.smearing import Stout
from tests.cases import Case, Twin, algebra_block, assert_close, for_each
from tests.lattice.gauge_cases import EVERY_FAMILY, FAMILIES_AND_LAYOUTS, slope
from tests.reference import gauge, group


def smearing(twin, rho, steps):
    return SmearedLinks(twin.gauge, Stout(rho, steps))


def assert_matches_the_reference(twin, rho, steps, tolerance=1e-13):
    links, force = smearing(twin, rho, steps), twin.random_algebra()
    links.update()
    assert_close(links.gauge.block(), twin.mine(gauge.stout(twin.links, rho, steps)), tolerance)
    field = twin.algebra_field(force)
    links.pull_back(field)
    expected = gauge.stout_pull_back(twin.links, force, rho, steps, twin.case.group)
    assert_close(algebra_block(twin.gauge, field), twin.mine(expected), tolerance)


@for_each(FAMILIES_AND_LAYOUTS)
def test_links_and_force_match_the_reference(case):
    assert_matches_the_reference(Twin(case), rho=0.12, steps=2)


@for_each(EVERY_FAMILY)
def test_the_largest_rho_loses_few_digits(case):
    assert_matches_the_reference(Twin(case), rho=1.0, steps=1, tolerance=1e-12)


@pytest.mark.parametrize("roughness", [0, 1e-9])
def test_exponents_with_equal_eigenvalues_are_no_special_case(roughness):
    case = Case(colours=4, family="Sp")
    links = group.random_group(np.random.default_rng(1), (*case.extents, 4), case.group, roughness)
    assert_matches_the_reference(Twin(case, links), rho=0.12, steps=1)


@for_each(EVERY_FAMILY)
def test_the_force_belongs_to_an_action_on_the_smeared_links(case):
    twin = Twin(case)
    links = smearing(twin, 0.1, 3)
    term, force = GaugeAction(links.gauge, Action(2.0)), twin.gauge.algebra.zeros()

    def value():
        links.update()
        return term.value()

    direction = twin.algebra_field(twin.random_algebra())
    found = slope(twin.gauge, direction, value)
    links.update()
    term.force(force)
    links.pull_back(force)
    assert found == pytest.approx(-trace_product(direction, force), rel=1e-7)


@for_each(EVERY_FAMILY)
def test_smearing_commutes_with_gauge_transformations(case):
    twin = Twin(case)
    links, rotation = smearing(twin, 0.1, 2), group.random_group(twin.rng, case.extents, case.group)
    links.update()
    expected = gauge.transform(links.gauge.block(), rotation)
    twin.gauge.set_block(gauge.transform(twin.links, rotation))
    links.update()
    assert_close(links.gauge.block(), expected)


def test_links_are_smeared_once_for_each_move():
    twin = Twin(Case())
    links, versions = smearing(twin, 0.1, 2), []
    for change in (lambda: None, lambda: None, twin.gauge.set_unit):
        change()
        links.update()
        versions.append(links.gauge.version)
    assert versions[0] == versions[1] < versions[2]
    assert links.gauge.plaquette() == 1


@pytest.mark.parametrize("scale", [np.nan, 1e3, 1e100])
def test_the_force_on_links_that_blew_up_still_ends(scale):
    twin = Twin(Case())
    twin.gauge.set_block(scale * twin.links)
    force = twin.algebra_field(twin.random_algebra())
    smearing(twin, 0.1, 1).pull_back(force)
    assert not np.abs(force.data).max() < 1e100, "a failure must not pass for a force"
