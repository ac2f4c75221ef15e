"""The reference retraces HiRep, and is consistent where no stored trajectory can judge it."""

from functools import partial

import numpy as np
import pytest

from tests.effort import cases
from tests.reference import group
from tests.reference.dirac import Wilson, noise, norm2
from tests.reference.fermions import fermion_terms
from tests.reference.gauge import GaugeTerm, plaquette
from tests.reference.stored import CASES, StoredTrajectory

THEORIES = [
    (2, "fundamental"),
    (2, "symmetric"),
    (3, "adjoint"),
    (3, "symmetric"),
    (4, "antisymmetric"),
]


@pytest.mark.parametrize("case", cases(CASES[:1], CASES[1:]))
def test_retraces_a_stored_trajectory(case):
    stored = StoredTrajectory(case)
    moving = stored.reference()
    start = moving.hamiltonian()
    moving.integrate(*(stored.settings[key] for key in ("tau", "steps", "alpha")))
    squares = dict(zip(stored.force_squares, moving.force_squares, strict=True))
    delta_h = moving.hamiltonian() - start
    stored.assert_retraced(moving.links, delta_h, plaquette(moving.links), squares)
    assert stored.distance("momenta", moving.momenta) < 1e-10


@pytest.mark.parametrize("case", CASES[1:])
def test_first_forces_of_a_stored_trajectory(case):
    stored = StoredTrajectory(case)
    moving = stored.reference()
    squares = [group.square(term.force(moving.links)) for term in moving.terms]
    assert squares == pytest.approx([each[0] for each in stored.force_squares.values()], rel=1e-9)


@pytest.mark.parametrize("colours", [2, 3, 4])
def test_generators_are_orthogonal_and_traceless(colours):
    t = group.generators(colours)
    assert np.allclose(group.trace(t[:, None] @ t), np.eye(colours**2 - 1) / 2)
    assert np.allclose(group.trace(t), 0)
    assert np.allclose(t, group.dagger(t))


@pytest.mark.parametrize(("colours", "representation"), THEORIES)
def test_representation_is_the_exponential_of_its_generators(colours, representation):
    angles = np.random.default_rng(1).normal(size=colours**2 - 1)
    link = group.exp_i(group.from_components(angles, colours))
    t = group.represented_generators(colours, representation)
    assert np.allclose(
        group.represent(link, representation), group.exp_i(np.tensordot(angles, t, 1))
    )


@pytest.mark.parametrize("even_odd", [True, False])
@pytest.mark.parametrize(("colours", "representation"), THEORIES)
def test_heatbath_and_force_belong_to_the_action(colours, representation, even_odd):
    rng = np.random.default_rng(2)
    extents, step = (4, 2, 2, 2), 1e-5
    links = group.random_group(rng, (*extents, 4), colours)
    turn = group.random_algebra(rng, (*extents, 4), colours)
    wilson = partial(Wilson, representation=representation, even_odd=even_odd)
    terms = fermion_terms(wilson, -0.2, [0.4])
    for term in terms:
        eta = noise(rng, extents, group.dimension(colours, representation), even_odd)
        term.heatbath(links, eta)
        assert term.value(links) == pytest.approx(norm2(eta), rel=1e-12)
    for term in [*terms, GaugeTerm(2.0)]:
        after, before = (term.value(group.exp_i(h * turn) @ links) for h in (step, -step))
        slope = -group.trace(turn @ term.force(links)).real.sum()
        assert (after - before) / (2 * step) == pytest.approx(slope, rel=1e-5)
