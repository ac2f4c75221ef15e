"""The Wilson operator against the reference, and its invariants in every theory."""

import numpy as np
import pytest

from lattice_mpi.kernels.program import Program
from lattice_mpi.lattice.messages import Sums
from tests.cases import (
    EVERY_CASE,
    LAYOUTS,
    THEORIES,
    Case,
    Twin,
    algebra_block,
    assert_close,
    for_each,
)
from tests.reference import group
from tests.reference.dirac import GAMMA, even_sites, gamma5
from tests.reference.gauge import force_from_slopes, transform

MASS = -0.6


def precisions(twin):
    return [(twin.operator.space, 1e-13), (twin.operator.sloppy_space, 1e-6)]


def rotated(matrices, spinor):
    return np.einsum("...ab,...sb->...sa", matrices, spinor)


@for_each(EVERY_CASE)
def test_operator_matches_the_reference(case):
    twin = Twin(case)
    psi = twin.random_spinor()
    expected = twin.mine(twin.reference.apply(MASS, psi))
    for space, tolerance in precisions(twin):
        assert_close(twin.apply(MASS, psi, space), expected, tolerance)
        assert_close(twin.apply(MASS, psi, space, gamma5=True), gamma5(expected), tolerance)


@for_each(LAYOUTS)
def test_products_taken_on_the_way(case):
    twin = Twin(case)
    spinors = {"diagonal": twin.random_spinor(), "other": twin.random_spinor()}
    spinors["out"] = twin.reference.apply(MASS, spinors["diagonal"])
    products = (("other", "out"), ("out", "diagonal"), ("out", "out"))
    expected = np.array([np.vdot(spinors[left], spinors[right]) for left, right in products])
    twin.operator.prepare(MASS)
    for space, tolerance in precisions(twin):
        source, other = (twin.spinor_field(spinors[name], space) for name in ("diagonal", "other"))
        sums = Sums(space.lattice.network)
        calls = twin.operator.application(space.zeros(), source, False, products, other, sums)
        Program(sums.over(calls))()
        assert_close(sums.total[:6].view(complex), expected, tolerance)


@for_each(EVERY_CASE)
def test_derivative_matches_the_reference(case):
    twin = Twin(case)
    chi, psi, before = twin.random_spinor(), twin.random_spinor(), twin.random_algebra()
    out = twin.algebra_field(before)
    twin.operator.prepare(MASS)
    spinors = map(twin.spinor_field, (chi, psi))
    Program(twin.operator.derivative(out, *spinors, np.array([0.7])))()
    force = force_from_slopes(twin.reference.slopes(gamma5(chi), psi), case.colours)
    assert_close(algebra_block(twin.gauge, out), twin.mine(before + 0.7 * force))


def test_operator_follows_the_links_and_the_mass():
    twin = Twin(Case())
    psi = twin.random_spinor()
    twin.apply(MASS, psi)
    assert_close(twin.apply(0.3, psi), twin.reference.apply(0.3, psi))
    turn = twin.random_algebra()
    moved = twin.wilson_on(group.exp_i(0.1 * turn) @ twin.links)
    with twin.gauge.displaced(twin.algebra_field(turn), 0.1):
        for space, tolerance in precisions(twin):
            assert_close(twin.apply(0.3, psi, space), moved.apply(0.3, psi), tolerance)
    assert_close(twin.apply(0.3, psi), twin.reference.apply(0.3, psi))


@for_each(THEORIES)
def test_gauge_covariance(case):
    twin = Twin(case)
    psi = twin.random_spinor()
    rotation = group.random_group(twin.rng, case.extents, case.colours)
    on_matter = group.represent(rotation, case.representation)
    transformed = Twin(case, transform(twin.links, rotation))
    expected = rotated(on_matter, twin.apply(MASS, psi))
    assert_close(transformed.apply(MASS, rotated(on_matter, psi)), expected)


@for_each(THEORIES)
def test_gamma5_hermiticity(case):
    twin = Twin(case)
    chi, psi = twin.random_spinor(), twin.random_spinor()
    q_chi, q_psi = (twin.apply(MASS, spinor, gamma5=True) for spinor in (chi, psi))
    assert np.vdot(chi, q_psi) == pytest.approx(np.vdot(q_chi, psi), rel=1e-12)


@for_each(EVERY_CASE)
def test_plane_waves_of_the_free_field(case):
    unit = np.broadcast_to(np.eye(case.colours), (*case.extents, 4, case.colours, case.colours))
    twin = Twin(case, unit)
    waves = np.array([1.5 if case.time_boundary == "antiperiodic" else 1, 1, 2, 1])
    p = 2 * np.pi * waves / case.extents
    phase = np.exp(1j * np.tensordot(p, np.indices(case.extents), 1))[..., None, None]
    hop = -np.cos(p).sum() * np.eye(4) + 1j * np.tensordot(np.sin(p), GAMMA, 1)
    symbol = (4 + MASS) * np.eye(4) + hop
    if case.even_odd:
        phase = phase * even_sites(case.extents)
        symbol = (4 + MASS) ** 2 * np.eye(4) - hop @ hop
    polarisation = twin.random_spinor()[0, 0, 0, 0]
    assert_close(twin.apply(MASS, phase * polarisation), phase * (symbol @ polarisation))


def test_symmetric_of_su2_is_its_adjoint():
    adjoint = Twin(Case(representation="adjoint"))
    # E = T ε is symmetric, and U E Uᵀ = U T U† ε.
    tensors = np.sqrt(2) * group.generators(2) @ np.array([[0, 1], [-1, 0]])
    change = np.einsum("sij,aij->sa", group.two_index_basis(2, "symmetric"), tensors)
    psi = adjoint.random_spinor()
    found = adjoint.in_representation("symmetric").apply(MASS, rotated(change, psi))
    assert_close(found, rotated(change, adjoint.apply(MASS, psi)))


def test_antisymmetric_of_su3_is_its_antifundamental():
    antisymmetric = Twin(Case(colours=3, representation="antisymmetric"))
    conjugate = Twin(Case(colours=3), antisymmetric.links.conj())
    change = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])  # ε_ijk, for ij = 01, 02, 12
    psi = conjugate.random_spinor()
    found = antisymmetric.apply(MASS, rotated(change, psi))
    assert_close(found, rotated(change, conjugate.apply(MASS, psi)))
