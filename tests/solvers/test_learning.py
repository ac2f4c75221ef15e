"""A series of solves finds its method."""

import math

import pytest

from lattice_mpi.parallel import memory
from lattice_mpi.settings.model import MultigridSettings, SolverSettings
from lattice_mpi.solvers import learning
from lattice_mpi.solvers.methods import BY_NAME
from lattice_mpi.solvers.solver import Solver
from tests.cases import Case, Twin
from tests.reference.dirac import norm2
from tests.support import on_ranks

TOLERANCE = 1e-20
HARD = {"bicgstab": 2000, "ssor": 1200, "multigrid": 300}
NAMES = {method: name for name, method in BY_NAME.items()}


def methods_used(monkeypatch, costs, count=4, planned=4, extents=(6, 6, 6, 6), **table):
    """The first letter of each solve's method, and a capital for a trial that is given up."""
    used = []

    def solve(solver, method, *_, **__):
        used.append(NAMES[method][0])
        solver.mvm += costs[NAMES[method]]

    def trial(solver, method, x, b, tolerance, most_mvm):
        cost, letter = costs[NAMES[method]], NAMES[method][0]
        used.append(letter if cost <= most_mvm else letter.upper())
        return cost if cost <= most_mvm else math.inf

    monkeypatch.setattr(Solver, "solve", solve)
    monkeypatch.setattr(Solver, "trial", trial)
    operator = Twin(Case(extents)).operator
    solver = learning.LearningSolver(operator, SolverSettings(**table), planned)
    for _ in range(count):
        solver.solve(None, None, TOLERANCE)
    return "".join(used)


@pytest.mark.parametrize(
    ("costs", "more", "expected"),
    [
        (HARD, {}, "bmmm"),
        (HARD | {"bicgstab": 150}, {}, "bbbb"),
        ({"bicgstab": 450, "ssor": 300}, {}, "bsss"),  # a set-up would not be repaid
        (HARD | {"multigrid": 2500}, {}, "bMbss"),
        (HARD | {"multigrid": 2500, "ssor": 2500}, {}, "bMbSbb"),
        (HARD, {"precision": "double"}, "bsss"),
        (HARD, {"multigrid": MultigridSettings(block=(2, 2, 2, 2))}, "bsss"),
        (HARD, {"method": "bicgstab"}, "bbbb"),
        (HARD, {"extents": (4, 4, 4, 4)}, "bbbb"),
    ],
)
def test_later_solves_take_the_cheapest_method(monkeypatch, costs, more, expected):
    assert methods_used(monkeypatch, costs, **more) == expected


def test_a_series_of_unknown_length_gets_a_set_up_once_it_would_have_repaid(monkeypatch):
    used = methods_used(monkeypatch, HARD | {"bicgstab": 700, "ssor": 650}, 20, planned=None)
    assert used.startswith("bss") and used.endswith("mm") and "ms" not in used


def test_no_method_is_tried_without_the_memory_for_it(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e6)
    assert methods_used(monkeypatch, HARD) == "bbbb"


def solve_with_every_trial():
    twin = Twin(Case((12, 6, 6, 8)))
    twin.operator.prepare()
    table = SolverSettings(multigrid=MultigridSettings(vectors=2))
    solver, x = learning.LearningSolver(twin.operator, table, 4), twin.operator.space.zeros()
    solver._is_promising = lambda *_: True
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learning, "EASY_MVM_PER_DIGIT", 0)
        for _ in range(4):
            b = twin.random_spinor()
            solver.solve(x, twin.spinor_field(b), TOLERANCE)
            whole = 0 * b
            whole[twin.grid.slices] = twin.spinor_block(x)
            found = twin.reference.apply(twin.grid.comm.allreduce(whole))
            assert norm2(found - b) <= 1.01 * TOLERANCE * norm2(b)
    assert not solver._untried


def test_trials_leave_true_solutions_whether_or_not_they_gain():
    on_ranks(2, solve_with_every_trial)
