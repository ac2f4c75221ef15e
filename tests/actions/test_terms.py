"""Each term's heatbath, value and force, against the reference and against each other."""

import numpy as np
import pytest

from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.gauge_field import trace_product
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.terms import DETERMINANT, RATIO, SITE_DETERMINANT
from tests.cases import (
    EVERY_CASE,
    GAUGE_CASES,
    SITE_TERMS,
    THEORIES,
    Case,
    Twin,
    algebra_block,
    assert_close,
    for_each,
)
from tests.reference import fermions, group
from tests.reference.gauge import GaugeTerm

BETA, MASS, MU = 2.1, -0.2, (0.2, 0.7)


def system_on(twin, fermions=True, even_odd=None, **changes):
    case = twin.case
    species = (case.species(MASS, **{"mu": MU} | changes),) if fermions else ()
    even_odd = case.even_odd if even_odd is None else even_odd
    action = Action(BETA, species, even_odd=even_odd, time_boundary=case.time_boundary)
    return System(twin.gauge, action, SolverSettings(tolerance=1e-24))


def force_block(twin, term):
    out = twin.algebra_field(twin.random_algebra())  # to be overwritten
    term.force(out)
    return algebra_block(twin.gauge, out)


@for_each(GAUGE_CASES)
def test_gauge_term_matches_the_reference(case):
    twin = Twin(case)
    (term,), reference = system_on(twin, fermions=False).terms, GaugeTerm(BETA)
    assert term.value() == pytest.approx(reference.value(twin.links), rel=1e-13)
    assert_close(force_block(twin, term), twin.mine(reference.force(twin.links)))


@for_each(EVERY_CASE)
def test_fermion_terms_match_the_reference(case):
    twin = Twin(case)
    references = fermions.fermion_terms(twin.wilson_on, MASS, MU)
    for term, reference in zip(system_on(twin).solving, references, strict=True):
        reference.phi = twin.random_spinor()
        (phi,) = term.pseudofermions
        phi.set_block(twin.mine(reference.phi))
        assert term.value() == pytest.approx(reference.value(twin.links), rel=1e-11)
        assert_close(force_block(twin, term), twin.mine(reference.force(twin.links)), 1e-10)


@for_each(SITE_TERMS)
def test_terms_with_a_site_term_match_the_reference(case):
    """The force is judged by the slope of the reference's action along a random direction."""
    twin, step = Twin(case, mass=MASS), 1e-3
    system, phi, turn = (
        system_on(twin, mu=MU[:1], flavours=4),
        twin.random_spinor(),
        twin.random_algebra(),
    )
    moved = {
        n: twin.reference_on(group.exp_i(n * step * turn) @ twin.links) for n in (-2, -1, 1, 2)
    }
    actions = {
        RATIO: lambda d: 2 * d.pair_action(phi, 0, MU[0]),
        DETERMINANT: lambda d: 2 * d.pair_action(phi, MU[0], None),
        SITE_DETERMINANT: lambda d: -4 * d.odd_log_determinant(),
    }
    for term in system.solving:
        for field in term.pseudofermions:
            field.set_block(twin.mine(phi))
    descriptions = system.context.action.descriptions[:-1]
    for term, action in zip(system.terms, [actions[d.kind] for d in descriptions], strict=False):
        assert term.value() == pytest.approx(action(twin.reference), rel=1e-11)
        s = {n: action(reference) for n, reference in moved.items()}
        slope = (8 * (s[1] - s[-1]) - (s[2] - s[-2])) / (12 * step)
        term.force(system.scratch)
        size = np.sqrt(trace_product(system.scratch, system.scratch))
        assert abs(slope + trace_product(twin.algebra_field(turn), system.scratch)) < 1e-8 * size


@for_each(THEORIES)
def test_forces_belong_to_the_actions(case):
    assert_forces_belong_to_the_actions(Twin(case))


@pytest.mark.parametrize("changes", [{"flavours": 6}, {"mu": ()}, {"even_odd": False}], ids=str)
def test_forces_belong_to_other_factorisations(changes):
    assert_forces_belong_to_the_actions(Twin(Case()), **changes)


def assert_forces_belong_to_the_actions(twin, **changes):
    system, step = system_on(twin, **changes), 1e-4
    system.refresh(Noise(1, 1))
    force = twin.gauge.algebra.zeros()
    for term in system.terms:
        term.force(force)
        # Partly along the force, so that the slope cannot be small by chance.
        direction = twin.algebra_field(twin.random_algebra())
        weight = np.sqrt(direction.inner(direction) / force.inner(force))
        direction.assign((1.0, direction), (weight, force))
        values = []
        for displacement in (step, -step):
            with twin.gauge.displaced(direction, displacement):
                values.append(term.value())
        slope = (values[0] - values[1]) / (2 * step)
        assert slope == pytest.approx(-trace_product(direction, force), rel=1e-6), term.name


@pytest.mark.parametrize("flavours", [2, 4])
@for_each([Case(), Case(even_odd=False), Case(representation="adjoint"), SITE_TERMS[3]])
def test_the_heatbath_gives_each_component_one_unit_of_action(case, flavours):
    twin = Twin(case)
    sites = twin.grid.volume // (2 if case.even_odd else 1)
    components = sites * 4 * twin.dimension * flavours // 2
    system, values = system_on(twin, flavours=flavours), []
    for term in system.solving:
        values.append(term.refresh(Noise(1, 1)))
        term.forget()
        assert term.value() == pytest.approx(values[-1], rel=1e-11)
        assert abs(values[-1] - components) < 4 * np.sqrt(components)  # standard errors
        assert len({phi.inner(phi) for phi in term.pseudofermions}) == flavours // 2
    assert len(set(values)) == len(values), "two terms share their noise"


@for_each(THEORIES[:2])
def test_each_momentum_component_carries_half_a_unit(case):
    twin = Twin(case)
    system = system_on(twin, fermions=False)
    system.refresh(Noise(1, 1))
    kinetic = group.square(algebra_block(twin.gauge, system.momenta)) / 2
    assert system.kinetic_energy() == pytest.approx(kinetic, rel=1e-13)
    expected = 2 * twin.grid.volume * (case.colours**2 - 1)
    assert abs(kinetic - expected) < 4 * np.sqrt(expected)  # standard errors
