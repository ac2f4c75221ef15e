"""The multi-shift solver, with its residuals recomputed by the reference."""

from unittest.mock import patch

import numpy as np
import pytest

from lattice_mpi.errors import SolverError
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers import multishift
from lattice_mpi.solvers.multishift import MultiShiftSolver
from tests.cases import LAYOUTS, Case, Twin, assert_close, for_each
from tests.effort import cases
from tests.reference.dirac import gamma5, norm2

SHIFTS = (1e-3, 0.05, 0.7, 11.0, 400.0, 1e6)
CASES = cases(LAYOUTS[:1], LAYOUTS[1:])


def solver_on(twin, **settings):
    twin.operator.prepare()
    return MultiShiftSolver(twin.operator, SolverSettings(**settings))


def solutions(twin, solver, b, shifts=SHIFTS, tolerance=1e-14):
    return [twin.spinor_block(x) for x in solver.solve(twin.spinor_field(b), shifts, tolerance)]


def assert_solves(twin, solver, tolerance, scale=1.0):
    b = scale * twin.random_spinor()
    found = solver.solve(twin.spinor_field(b), SHIFTS, tolerance)
    for shift, field in zip(SHIFTS, found, strict=True):
        x = twin.spinor_block(field)
        image = gamma5(twin.reference.apply(x))
        assert_close(twin.spinor_block(solver.image), image)
        residual = b - gamma5(twin.reference.apply(image)) - shift * x
        assert norm2(residual) <= tolerance * norm2(b)


def refinements(twin, tolerance):
    """How often a shift needs a solve of its own, on the way to its true residual."""
    solver = solver_on(twin)
    with patch.object(solver, "_improve", wraps=solver._improve) as improve:
        assert_solves(twin, solver, tolerance)
    return improve.call_count - 1


@for_each(CASES)
@pytest.mark.parametrize("mixed", [True, False])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-14, 1e-24])
def test_every_shift_reaches_its_true_residual(case, mixed, tolerance):
    refined = refinements(Twin(case, mixed=mixed), tolerance)
    assert mixed or not refined, "the shifted recurrences drift from the true residuals"


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_scale_of_the_source_does_not_matter(scale):
    twin = Twin(Case())
    assert_solves(twin, solver_on(twin), 1e-20, scale)


def test_a_shift_that_single_precision_leaves_short_is_refined(monkeypatch):
    monkeypatch.setattr(multishift, "_SLOPPY_GAIN", 1e-18)
    assert refinements(Twin(Case()), 1e-18) >= len(SHIFTS)


def test_further_shifts_cost_only_their_true_residuals():
    twin = Twin(Case(), mixed=False)
    b, alone, together = twin.random_spinor(), solver_on(twin), solver_on(twin)
    solutions(twin, alone, b, SHIFTS[:1])
    solutions(twin, together, b)
    assert together.mvm == alone.mvm + 2 * (len(SHIFTS) - 1)


def test_a_solve_leaves_no_trace_in_the_next_even_if_it_fails():
    twin = Twin(Case())
    b, solver = twin.random_spinor(), solver_on(twin)
    first = solutions(twin, solver, b)
    with pytest.raises(SolverError, match="not finite"):
        solutions(twin, solver, b * np.nan)
    twin.gauge.set_block(twin.links * np.nan)
    twin.operator.prepare()
    with pytest.raises(SolverError, match="stalled"):
        solutions(twin, solver, b)
    twin.gauge.set_block(twin.links)
    twin.operator.prepare()
    assert np.array_equal(solutions(twin, solver, b), first)


def test_a_zero_source_has_zero_solutions():
    twin = Twin(Case())
    assert not np.any(solutions(twin, solver_on(twin), 0 * twin.random_spinor()))


@pytest.mark.parametrize("settings", [{"max_iterations": 5}, {"tolerance": 1e-40}], ids=str)
def test_a_tolerance_out_of_reach_is_an_error(settings):
    twin = Twin(Case())
    tolerance = SolverSettings(**settings).tolerance
    with pytest.raises(SolverError, match="stalled"):
        solutions(twin, solver_on(twin, **settings), twin.random_spinor(), tolerance=tolerance)
