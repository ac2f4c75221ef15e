"""Solves are judged by the reference's residual, and their MVMs by a counter in the operator."""

from functools import partial

import numpy as np
import pytest

from lattice_mpi.backends.program import Call, Program, native, pointer
from lattice_mpi.dirac.ssor import RELAXATION
from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.methods import (
    bicgstab,
    cg,
    defect_correcting,
    named,
    polynomial,
    preconditioned,
    ssor,
    with_fallback,
)
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.theory.boundary import TimeBoundary
from tests.cases import SITE_TERMS, Case, Twin, assert_close, for_each
from tests.reference.dirac import norm2

DEFAULT, MASS = Case(), -0.5

every_method = pytest.mark.parametrize("method", ["bicgstab", "polynomial", "cg"])
every_precision = pytest.mark.parametrize("precision", ["mixed", "double"])


def _increment(address, _a, _b, _c, _d, _e, _f):
    pointer(address, np.int64)[0] += 1


class Counted:
    """An operator that counts its applications, also those from compiled code."""

    def __init__(self, operator):
        self.space, self.sloppy_space = operator.space, operator.sloppy_space
        self._operator = operator
        self.count = np.zeros(1, dtype=np.int64)

    def application(self, *arguments, **keywords):
        tick = Call(native(_increment).address, (self.count,))
        return [tick, *self._operator.application(*arguments, **keywords)]

    def reflection(self, *arguments):
        tick = Call(native(_increment).address, (self.count,))
        return [tick, *self._operator.reflection(*arguments)]


class Equation:
    def __init__(self, case=DEFAULT, mass=MASS, links=None, **settings):
        settings = SolverSettings(**settings)
        self.twin = Twin(case, links, settings.precision == "mixed", mass=0.0)
        self.mass = mass
        self.twin.operator.prepare(mu=mass)
        self.operator = Counted(self.twin.operator)
        self.solver, self.method = Solver(self.operator, settings), named(settings.method)
        self.x, self.b = self.operator.space.zeros(), self.twin.random_spinor()

    def solve(self, tolerance, guessed=False):
        """The MVMs spent on a solution, which must meet the tolerance."""
        before = self.solver.mvm
        b = self.twin.spinor_field(self.b)
        self.solver.solve(self.method, self.x, b, tolerance, guessed, system="one")
        applied = self.twin.reference.apply(self.twin.spinor_block(self.x), self.mass)
        assert norm2(self.b - applied) <= 1.001 * tolerance * norm2(self.b)
        assert self.solver.mvm == self.operator.count[0]
        return self.solver.mvm - before


@every_method
@every_precision
@for_each([Case(), Case(even_odd=False), SITE_TERMS[3]])
def test_true_residual_and_mvm_count(case, method, precision):
    equation = Equation(case, method=method, precision=precision)
    spent = [equation.solve(tolerance) for tolerance in (1e-4, 1e-14, 1e-26)]
    assert 0 < spent[0] < spent[1] < spent[2]
    assert equation.solver.fallbacks == 0


def test_bicgstab_beats_cg_and_single_precision_costs_few_extra_mvms():
    def spent(**settings):
        return Equation(**settings).solve(1e-20)

    assert spent() < spent(method="cg")
    assert spent() < 1.3 * spent(precision="double")


@every_method
@pytest.mark.parametrize("scale", [0, 1e-100, 1e100])
def test_the_size_of_the_source_does_not_matter(method, scale):
    equation = Equation(method=method)
    equation.solve(1e-14)
    equation.b = scale * equation.b
    equation.solve(1e-14)


def test_a_good_guess_saves_work_and_a_bad_one_does_no_harm():
    equation = Equation()
    from_zero = equation.solve(1e-14)
    assert equation.solve(1e-14, guessed=True) == 1
    equation.b += 1e-5 * equation.twin.random_spinor()
    assert equation.solve(1e-14, guessed=True) < from_zero / 2
    for rubbish in (1e6, np.nan):
        equation.x.data[...] = rubbish
        assert equation.solve(1e-14, guessed=True) < from_zero + 10


@every_precision
def test_cg_takes_over_when_bicgstab_breaks_down(precision):
    # At m = -4 a point source b has ⟨b, D b⟩ = 0, by which BiCGStab's first step divides.
    case = Case(extents=(2, 2, 2, 2), even_odd=False)
    equation = Equation(case, mass=-4.0, precision=precision)
    equation.b[...] = 0
    equation.b[0, 0, 0, 0, 0, 0] = 1
    equation.solve(1e-14)
    assert equation.solver.fallbacks == 1


def test_cg_takes_over_when_the_spectrum_surrounds_zero():
    equation = Equation(Case(extents=(2, 4, 2, 2), even_odd=False), mass=-3.5)
    equation.solve(1e-14)
    assert equation.solver.fallbacks == 1


class Richardson:
    """M = 2/d - D/d², the first two terms of D⁻¹ about the diagonal d."""

    mvm = 1

    def __init__(self, operator, diagonal):
        self.operator, self.space = operator, operator.sloppy_space
        self.factors = np.array([[2 / diagonal] * 2, [-1 / diagonal**2] * 2])

    def application(self, out, source):
        unused = Sums(self.space.lattice.network)
        combine = self.space.combination(out, [source, out], self.factors, unused)
        return [*self.operator.application(out, source), combine]


def richardson(inner, diagonal):
    return preconditioned(inner, partial(Richardson, diagonal=diagonal))


@every_precision
@pytest.mark.parametrize(
    ("method", "depth"),
    [
        (richardson(bicgstab(), (4 + MASS) ** 2), 1),
        (polynomial(richardson(bicgstab(), (4 + MASS) ** 4)), 2),
    ],
    ids=["one", "nested"],
)
def test_each_preconditioner_saves_iterations_and_is_counted(precision, method, depth):
    plain, equation = Equation(precision=precision), Equation(precision=precision)
    equation.method = defect_correcting(method)
    # Each one doubles the MVMs of an iteration.
    assert equation.solve(1e-20) < 1.4**depth * plain.solve(1e-20)


def test_a_preconditioner_nests_within_ssor():
    twin = Twin(DEFAULT, mass=MASS)
    twin.operator.prepare()
    solver, x, b = (
        Solver(twin.operator, SolverSettings()),
        twin.operator.space.zeros(),
        twin.random_spinor(),
    )
    plain, nested = (
        solver.trial(defect_correcting(ssor(inner)), x, twin.spinor_field(b), 1e-20, np.inf)
        for inner in (bicgstab(), richardson(bicgstab(), RELAXATION))  # the diagonal there
    )
    assert norm2(b - twin.reference.apply(twin.spinor_block(x))) <= 1.001e-20 * norm2(b)
    assert plain != nested < 2 * plain


def test_only_a_wrapper_falls_back():
    equation = Equation(Case(extents=(2, 4, 2, 2), even_odd=False), mass=-3.5)
    equation.method = defect_correcting(bicgstab())
    with pytest.raises(SolverError, match="stalled"):
        equation.solve(1e-14)
    second = with_fallback(defect_correcting(polynomial(bicgstab())), defect_correcting(cg()))
    equation.method = with_fallback(equation.method, second)
    equation.solve(1e-14)
    assert equation.solver.fallbacks == 2


@for_each([Case(), Case(even_odd=False), SITE_TERMS[3]])
def test_the_reflection_is_twice_the_diagonal_less_the_operator(case):
    twin, mu = Twin(case), 0.2
    psi, out = twin.random_spinor(), twin.operator.space.zeros()
    diagonal = (4 + twin.mass + mu * (case.hasenbusch == "mass")) ** (2 if case.even_odd else 1)
    source = twin.spinor_field(psi)
    for adjoint in (False, True):
        twin.operator.prepare(mu, adjoint)
        Program(twin.operator.reflection(out, source))()
        expected = 2 * diagonal * psi - twin.reference.apply(psi, mu, adjoint)
        assert_close(twin.spinor_block(out), twin.mine(expected))


def test_a_trial_gives_up_at_its_limit_and_never_falls_back():
    equation = Equation()
    solver, b = equation.solver, equation.twin.spinor_field(equation.b)
    needed = solver.trial(equation.method, equation.x, b, 1e-14, np.inf)
    before = solver.mvm
    assert solver.trial(equation.method, equation.x, b, 1e-14, needed / 2) == np.inf
    assert needed / 2 <= solver.mvm - before < 0.7 * needed and not solver.fallbacks


def test_a_failing_method_is_left_early_and_not_tried_again_within_a_trajectory():
    case = Case(extents=(2, 4, 2, 2), even_odd=False)
    by_cg = Equation(case, mass=-3.5, method="cg").solve(1e-14)
    equation = Equation(case, mass=-3.5)
    first, abandoned = equation.solve(1e-14), equation.solver.abandoned_mvm
    assert 0 < abandoned < by_cg / 2 and first < 1.5 * by_cg
    assert equation.solve(1e-14) == by_cg
    assert (equation.solver.fallbacks, equation.solver.abandoned_mvm) == (2, abandoned)
    equation.solver.restart()
    assert equation.solve(1e-14) == first


def test_a_solve_without_a_system_neither_leaves_nor_follows_the_failures_of_others():
    equation = Equation(Case(extents=(2, 4, 2, 2), even_odd=False), mass=-3.5)
    solver, b = equation.solver, equation.twin.spinor_field(equation.b)

    def abandoned(system):
        before = solver.abandoned_mvm
        solver.solve(equation.method, equation.x, b, 1e-14, system=system)
        return solver.abandoned_mvm > before

    assert [abandoned(x) for x in (None, 0.0, 0.0, None)] == [True, True, False, True]


@every_method
def test_iterations_are_bounded(method):
    equation = Equation(method=method, max_iterations=6)
    with pytest.raises(SolverError, match=r"\|r\|²/\|b\|² = .* after 6 iterations"):
        equation.solve(1e-20)
    assert equation.operator.count[0] <= 2 * 6 + 4


@every_method
@every_precision
def test_a_tolerance_below_rounding_stalls_soon(method, precision):
    equation = Equation(method=method, precision=precision)
    possible = equation.solve(1e-26)
    with pytest.raises(SolverError, match="stalled"):
        equation.solve(1e-40)
    assert equation.solver.mvm < 10 * possible


@every_method
@every_precision
def test_a_singular_operator_is_an_error(method, precision):
    case = Case(extents=(2, 2, 2, 2), time_boundary=TimeBoundary.PERIODIC)
    unit = np.broadcast_to(np.eye(2), (*case.extents, 4, 2, 2))
    equation = Equation(case, 0.0, unit, method=method, precision=precision, max_iterations=500)
    with pytest.raises(SolverError, match="stalled"):
        equation.solve(1e-14)


@every_method
def test_nan_is_an_error_at_once(method):
    equation = Equation(method=method)
    links = equation.twin.links.copy()
    links[1, 1, 1, 1, 1] = np.nan
    broken = Equation(links=links, method=method)
    equation.b[0, 0, 0, 0] = np.nan
    for each in (equation, broken):
        with pytest.raises(SolverError):
            each.solve(1e-14)
        assert each.solver.mvm < 20
