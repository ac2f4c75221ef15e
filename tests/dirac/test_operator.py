"""The Dirac operator against the reference, and its invariants in every theory."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.backends.program import Program
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.methods import named
from lattice_mpi.solvers.solver import Solver
from tests.cases import (
    EVERY_CASE,
    LAYOUTS,
    SITE_TERMS,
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

MASS = -0.6  # that of every twin


def precisions(twin):
    return [(twin.operator.space, 1e-13), (twin.operator.sloppy_space, 1e-6)]


def rotated(matrices, spinor):
    return np.einsum("...ab,...sb->...sa", matrices, spinor)


@for_each([*EVERY_CASE, *SITE_TERMS])
def test_operator_matches_the_reference(case):
    twin = Twin(case)
    psi = twin.random_spinor()
    for mu, adjoint in [(0.0, False), (0.4, False), (0.4, True)]:
        expected = twin.mine(twin.reference.apply(psi, mu, adjoint))
        for space, tolerance in precisions(twin):
            assert_close(twin.apply(psi, space, False, mu, adjoint), expected, tolerance)
            assert_close(twin.apply(psi, space, True, mu, adjoint), gamma5(expected), tolerance)


@for_each([Case(), *SITE_TERMS[2:4]])
def test_the_even_sites_solve_the_whole_lattice(case):
    twin, plain = Twin(case), Twin(replace(case, even_odd=False))
    operator, b = twin.operator, plain.random_spinor()
    source, whole = plain.spinor_field(b), plain.operator.space.zeros()
    even_source, even = operator.space.zeros(), operator.space.zeros()
    operator.prepare()
    Program(operator.even_source(even_source, source))()
    Solver(operator, SolverSettings()).solve(named("auto"), even, even_source, 1e-26)
    Program(operator.completion(whole, even, source))()
    assert_close(plain.spinor_block(whole), plain.mine(plain.reference.solve(b)), 1e-11)


@for_each([*LAYOUTS, *SITE_TERMS[:1]])
def test_products_taken_on_the_way(case):
    twin = Twin(case)
    spinors = {"diagonal": twin.random_spinor(), "other": twin.random_spinor()}
    spinors["out"] = twin.reference.apply(spinors["diagonal"])
    products = (("other", "out"), ("out", "diagonal"), ("out", "out"))
    expected = np.array([np.vdot(spinors[left], spinors[right]) for left, right in products])
    twin.operator.prepare()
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
    twin.operator.prepare()
    spinors = map(twin.spinor_field, (chi, psi))
    Program(twin.operator.derivative(out, *spinors, np.array([0.7])))()
    force = force_from_slopes(twin.reference.wilson.slopes(gamma5(chi), psi), case.group)
    assert_close(algebra_block(twin.gauge, out), twin.mine(before + 0.7 * force))


@for_each([Case(), SITE_TERMS[0]])
def test_operator_follows_the_links_and_the_mass(case):
    twin = Twin(case)
    psi = twin.random_spinor()
    twin.apply(psi)
    assert_close(twin.apply(psi, mu=0.9), twin.reference.apply(psi, 0.9))
    turn = twin.random_algebra()
    moved = twin.reference_on(group.exp_i(0.1 * turn) @ twin.links)
    with twin.gauge.displaced(twin.algebra_field(turn), 0.1):
        for space, tolerance in precisions(twin):
            assert_close(twin.apply(psi, space, mu=0.9), moved.apply(psi, 0.9), tolerance)
    assert_close(twin.apply(psi, mu=0.9), twin.reference.apply(psi, 0.9))


@for_each([*THEORIES, *SITE_TERMS])
def test_gauge_covariance(case):
    twin = Twin(case)
    psi = twin.random_spinor()
    rotation = group.random_group(twin.rng, case.extents, case.group)
    on_matter = group.represent(rotation, case.representation, case.group)
    transformed = Twin(case, transform(twin.links, rotation))
    expected = rotated(on_matter, twin.apply(psi))
    assert_close(transformed.apply(rotated(on_matter, psi)), expected)


@for_each([*THEORIES, *SITE_TERMS])
def test_gamma5_hermiticity(case):
    twin = Twin(case)
    chi, psi = twin.random_spinor(), twin.random_spinor()
    q_chi, q_psi = twin.apply(chi, gamma5=True, adjoint=True), twin.apply(psi, gamma5=True)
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
    assert_close(twin.apply(phase * polarisation), phase * (symbol @ polarisation))


def test_symmetric_of_su2_is_its_adjoint():
    adjoint = Twin(Case(representation="adjoint"))
    # E = T ε is symmetric, and U E Uᵀ = U T U† ε.
    tensors = np.sqrt(2) * group.generators(2) @ np.array([[0, 1], [-1, 0]])
    change = np.einsum("sij,aij->sa", group.two_index_basis(2, "symmetric"), tensors)
    psi = adjoint.random_spinor()
    found = adjoint.in_representation("symmetric").apply(rotated(change, psi))
    assert_close(found, rotated(change, adjoint.apply(psi)))


def test_antisymmetric_of_su3_is_its_antifundamental():
    antisymmetric = Twin(Case(colours=3, representation="antisymmetric"))
    conjugate = Twin(Case(colours=3), antisymmetric.links.conj())
    change = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])  # ε_ijk, for ij = 01, 02, 12
    psi = conjugate.random_spinor()
    found = antisymmetric.apply(rotated(change, psi))
    assert_close(found, rotated(change, conjugate.apply(psi)))
