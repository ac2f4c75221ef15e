"""The basis and the coarse operator against the reference, and whole solves."""

import numpy as np
import pytest

from lattice_mpi.backends.program import Program
from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import MultigridSettings, SolverSettings
from lattice_mpi.solvers.gmres import Gmres
from lattice_mpi.solvers.methods import named
from lattice_mpi.solvers.multigrid.cycle import Cycle
from lattice_mpi.solvers.multigrid.sizes import Sizes, multigrid_sizes
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.theory.boundary import TimeBoundary
from tests.cases import LAYOUTS, SITE_TERMS, SMALL, Case, Twin, assert_close, for_each
from tests.reference import group
from tests.reference.dirac import gamma5, norm2

VECTORS = 2
PACKED = 0.01  # numbers of eight bits, against the largest entry


def unpacked(words):
    return (words & 0xFFFF0000).view(np.float32) + 1j * (words << 16).view(np.float32)


class Level:
    """A cycle on random vectors, with P as a global array [t, x, y, z, chirality, vector, rest]."""

    def __init__(self, case):
        self.twin = twin = Twin(case)
        self.block = multigrid_sizes(MultigridSettings(), twin.grid.local_extents, 2).block
        self.spinors = [twin.random_spinor() for _ in range(VECTORS)]
        fields = [twin.spinor_field(x, twin.operator.sloppy_space) for x in self.spinors]
        twin.operator.prepare()
        self.cycle = Cycle(twin.operator, Sizes(self.block, VECTORS, twin.dimension), fields)
        self.cycle.rebuild()
        basis = self.cycle.basis
        numbers = unpacked(basis.packed).reshape(basis.space.sites, -1, basis.packed.shape[-1])
        real, imag = (basis.space.layout.to_block(x) for x in (numbers.real, numbers.imag))
        self.p = self.everywhere(real + 1j * imag, twin.grid).reshape(*case.extents, 2, VECTORS, -1)
        self.coarse_grid = basis.blocks.coarse.grid

    @staticmethod
    def everywhere(block, grid):
        whole = np.zeros((*grid.extents, block.shape[-1]), dtype=complex)
        whole[grid.slices] = block
        return grid.comm.allreduce(whole)

    def restrict(self, spinor):
        by_site = np.einsum(
            "...cvr,...cr->...cv", self.p.conj(), spinor.reshape(self.p[..., 0, :].shape)
        )
        shape = np.column_stack([self.coarse_grid.extents, self.block]).ravel()
        return by_site.reshape(*shape, 2, VECTORS).sum(axis=(1, 3, 5, 7))

    def prolong(self, coarse):
        for axis, side in enumerate(self.block):
            coarse = coarse.repeat(side, axis)
        return np.einsum("...cvr,...cv->...cr", self.p, coarse).reshape(self.spinors[0].shape)

    def random_coarse(self):
        return self.twin.rng.normal(size=(*self.coarse_grid.extents, 2, VECTORS, 2)) @ [1, 1j]

    def coarse_block(self, field):
        return field.block().view(complex).reshape(*self.coarse_grid.local_extents, 2, VECTORS)


@for_each([*LAYOUTS[:2], Case(colours=3)])
def test_the_basis_is_orthonormal_and_spans_its_vectors(case):
    level = Level(case)
    coarse = level.random_coarse()
    assert_close(level.restrict(level.prolong(coarse)), coarse, PACKED)
    twin, w = level.twin, 4 + level.twin.mass
    for spinor in level.spinors:
        extended = spinor - twin.reference.wilson.hop(spinor) / w if case.even_odd else spinor
        assert_close(level.prolong(level.restrict(extended)), extended, PACKED)


@for_each(LAYOUTS)
def test_restriction_and_prolongation_match_the_reference(case):
    level = Level(case)
    twin, basis = level.twin, level.cycle.basis
    spinor, out = twin.random_spinor(), basis.coarse_space.zeros()
    field = twin.spinor_field(spinor, twin.operator.sloppy_space)
    Program(basis.restriction(out, field))()
    assert_close(level.coarse_block(out), level.restrict(spinor), 1e-5)
    Program(basis.prolongation(field, out))()
    expected = level.prolong(level.restrict(spinor)) * (spinor != 0)
    assert_close(twin.spinor_block(field), expected, 1e-5)


LARGE = pytest.param(Case(SMALL, colours=3, representation="adjoint"), marks=pytest.mark.slow)


@for_each([*LAYOUTS, *SITE_TERMS, LARGE])
def test_the_coarse_operator_is_the_projection_of_the_reference(case):
    level = Level(case)
    twin, coarse, mine = level.twin, level.cycle.coarse, level.coarse_grid.slices
    on_all_sites = twin.reference_on(twin.links, even_odd=False)
    expected = level.random_coarse()
    spinor, shift = level.prolong(expected), 0.3 + 0.2j
    for adjoint, sign in ((False, 1), (True, -1)):
        shifted = shift.real * spinor + sign * 1j * shift.imag * gamma5(spinor)
        source = level.restrict(on_all_sites.apply(spinor, adjoint=adjoint) + shifted)
        coarse.source.set_block(source[mine])
        coarse.prepare(shift, adjoint)
        coarse.solve(1e-10)
        assert_close(level.coarse_block(coarse.solution), expected[mine], 2 * PACKED)


@for_each([LAYOUTS[0], Case(even_odd=False), SITE_TERMS[3]])
def test_the_coarse_solve_needs_no_iteration_for_either_half_of_a_low_mode(case):
    level = Level(case)
    twin, coarse, mine = level.twin, level.cycle.coarse, level.coarse_grid.slices
    on_all_sites = twin.reference_on(twin.links, even_odd=False)
    extended = level.cycle.basis.space.zeros()
    vector = twin.spinor_field(level.spinors[1], twin.operator.sloppy_space)
    Program(twin.operator.extension(extended, vector))()
    mode = level.everywhere(extended.block().view(complex), twin.grid)
    mode = mode.reshape(level.spinors[1].shape)
    coarse.prepare(0.0, False)

    def applications(solution):
        coarse.source.set_block(level.restrict(on_all_sites.apply(solution))[mine])
        return coarse.solve(1e-3)

    without_iterations = 2  # the odd sites' share, and the completion
    assert applications(mode + gamma5(mode)) == without_iterations
    assert applications(mode - gamma5(mode)) == without_iterations
    assert applications(level.prolong(level.random_coarse())) > without_iterations


def test_gmres_knows_its_residual_and_stops_at_its_length():
    twin = Twin(Case())
    operator, space = twin.operator, twin.operator.sloppy_space
    operator.prepare()
    b, x, r = twin.random_spinor(), space.zeros(), space.zeros()
    gmres = Gmres(x, r, lambda _, w, v: Program(operator.application(w, v)), 10, False)
    for target, is_reached in ((1e-2, True), (1e-12, False)):
        r.set_block(b)
        iterations, left = gmres.reduce(target)
        residual = b - twin.reference.apply(twin.spinor_block(x))
        assert norm2(residual) / norm2(b) == pytest.approx(left, rel=0.01)
        assert (left <= target) == is_reached == (iterations < 10)
    r.assign()
    assert gmres.reduce(1e-2)[0] == 0 and not x.data.any()


class Equation:
    def __init__(self, case, mass, links=None, **settings):
        self.twin = Twin(case, links, mass=mass)
        self.solver = Solver(self.twin.operator, SolverSettings(**settings))
        self.x, self.b = self.twin.operator.space.zeros(), self.twin.random_spinor()

    def solve(self, method, mu=0.0, adjoint=False):
        """The MVMs of a solve, which must meet the tolerance without CG. No set-up counts."""
        twin, solver = self.twin, self.solver
        twin.operator.prepare(mu, adjoint)
        solver.set_up(named(method))
        before = solver.mvm
        solver.solve(named(method), self.x, twin.spinor_field(self.b), 1e-20)
        applied = twin.reference.apply(twin.spinor_block(self.x), mu, adjoint)
        assert norm2(self.b - applied) <= 1.001e-20 * norm2(self.b) and not solver.fallbacks
        return solver.mvm - before


@for_each([Case(), Case(even_odd=False), SITE_TERMS[3]])
def test_solves_meet_the_tolerance_at_any_hasenbusch_mass(case):
    equation = Equation(case, -0.6, multigrid=MultigridSettings(vectors=VECTORS))
    equation.solver.recording = False  # so that no count includes work on the low modes
    light, heavy, _ = (equation.solve("multigrid", *x) for x in ([0.0], [2.0], [0.3, True]))
    # A twist spreads the eigenvalues along the imaginary axis, so it makes no solve easier.
    assert heavy == pytest.approx(light, rel=0.1) if case.twisted_mass else heavy < light / 2


def smooth_links(case):
    return group.random_group(np.random.default_rng(2), (*case.extents, 4), case.group, 0.1)


# Periodic, so that a small box has low modes.
PERIODIC = Case((8, 4, 4, 12), time_boundary=TimeBoundary.PERIODIC)


def test_low_modes_that_have_aged_are_renewed_unless_a_solve_is_aside():
    equation = Equation(PERIODIC, -0.01, smooth_links(PERIODIC))
    twin, fresh = equation.twin, equation.solve("multigrid")
    # A gauge transformation changes no eigenvalue, and leaves nothing of the modes.
    turn = group.random_group(twin.rng, PERIODIC.extents, PERIODIC.group, roughness=2.0)
    ahead = np.stack([np.roll(turn, -1, mu) for mu in range(4)], axis=4)
    twin.links = turn[..., None, :, :] @ twin.links @ group.dagger(ahead)
    twin.gauge.set_block(twin.links)
    del twin.reference
    equation.solver.recording = False
    aside = [equation.solve("multigrid") for _ in range(2)]
    equation.solver.recording = True
    *_, renewed = (equation.solve("multigrid") for _ in range(8))
    assert aside[0] == aside[1] > 2 * fresh and renewed < 0.6 * aside[0]


@pytest.mark.parametrize(
    ("local", "block"),
    [
        ((16, 8, 12, 24), (4, 4, 3, 4)),
        ((2, 4, 6, 10), (1, 2, 3, 5)),
        ((20, 14, 18, 32), (5, 7, 3, 4)),
    ],
)
def test_blocks_are_near_four_sites_and_divide_half_of_a_rank(local, block):
    assert multigrid_sizes(MultigridSettings(), local, 3).block == block


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (MultigridSettings(block=(4, 4, 4, 8)), "must divide half of a rank's lattice, .* 4x4x4x4"),
        (MultigridSettings(40, (2, 2, 2, 2)), "has room for only 32 vectors, not 40"),
    ],
)
def test_sizes_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        multigrid_sizes(settings, (8, 8, 8, 8), 2)
