"""Solve D x = b to a true residual, by any of `methods`. Every call is collective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass

from lattice_mpi.backends.program import Program
from lattice_mpi.errors import SolverError
from lattice_mpi.lattice import allocation
from lattice_mpi.lattice.fields import Field
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.bound import Bound, Equation
from lattice_mpi.solvers.methods import Method
from lattice_mpi.solvers.operator import Operator


@dataclass
class Solve:
    """One that is under way. `norm`, `goal` and `residual` are squared norms."""

    x: Field
    b: Field
    norm: float
    goal: float
    residual: float = math.inf
    spent: int = 0  # the MVMs within cycles
    last_cycle: int = 0  # those of the latest
    system: Hashable = None
    is_trial: bool = False

    @property
    def is_done(self) -> bool:
        return self.residual <= self.goal


class Inverse(Bound, ABC):
    """A method for whole solves, bound to a `Solver`."""

    @abstractmethod
    def converge(self, solve: Solve, most_mvm: int) -> None:
        """Go on until the solve is done, stalls or has spent so much."""


class Solver:
    """An operator, and the fields and the counts that all methods on it share.

    Attributes
    ----------
    mvm
        The applications of D so far, in either precision, and SSOR's and multigrid's other work in
        that unit.
    fallbacks, abandoned_mvm
        The solves so far that one method left to another, and the MVMs of the cycles that failed.
    failed
        The systems on which a method has failed since `restart`.
    recording
        Whether a solve may change later ones.
    residual
        b - D x, of the solve that is under way. A cycle may overwrite it.
    """

    def __init__(self, operator: Operator, settings: SolverSettings) -> None:
        self.equation, self.residual = Equation.of(operator, settings), operator.space.scratch
        self.mvm = self.fallbacks = self.abandoned_mvm = 0
        self.failed: set[Hashable] = set()
        self.recording = True
        self._most_mvm = 2 * settings.max_iterations
        self._applications: dict[Field, Program] = {}
        self._bound: dict[Method, Inverse] = {}

    def bound(self, method: Method) -> Inverse:
        """It is made at the first call; an early one keeps compilation out of a solve's seconds."""
        if method not in self._bound:
            self._bound[method] = method.bind(self)
        return self._bound[method]

    def set_up(self, method: Method) -> Inverse:
        """Do now what a method needs before its first solve since `restart`."""
        inverse = self.bound(method)
        self.mvm += inverse.set_up(self.recording)
        return inverse

    def restart(self) -> None:
        """Forget the failures and the set-ups, so that no trajectory depends on the last."""
        self.failed.clear()
        for inverse in self._bound.values():
            inverse.forget()
        for field in self.equation.work:  # the method in use may have fields of its own
            allocation.discard(field.data)

    def solve(
        self,
        method: Method,
        x: Field,
        b: Field,
        tolerance: float,
        guessed: bool = False,
        system: Hashable = None,
    ) -> None:
        """Make |b - D x|² ≤ tolerance · |b|², from the guess in `x` or else from zero.

        Solves that are about equally hard name the same `system`, and then learn from each other's
        failures. A solve that names none neither learns nor teaches.
        """
        inverse, solve = self._begin(method, x, b, tolerance, guessed)
        solve.system = system
        inverse.converge(solve, self._most_mvm)
        if not solve.is_done:
            raise SolverError(
                f"the solver stalled at |r|²/|b|² = {solve.residual / solve.norm:.2g} after "
                f"{solve.spent // 2} iterations, short of {tolerance:.2g}"
            )

    def trial(self, method: Method, x: Field, b: Field, tolerance: float, most_mvm: float) -> float:
        """The MVMs of a solve from zero, without set-up or fallback; infinite if it fails."""
        inverse, solve = self._begin(method, x, b, tolerance, guessed=False)
        solve.is_trial = True
        inverse.converge(solve, round(min(most_mvm, self._most_mvm)))
        return solve.spent if solve.is_done else math.inf

    def _begin(
        self, method: Method, x: Field, b: Field, tolerance: float, guessed: bool
    ) -> tuple[Inverse, Solve]:
        norm = b.inner(b)
        if not math.isfinite(norm):
            raise SolverError("the solver's source is not finite")
        inverse, solve = self.set_up(method), Solve(x, b, norm, tolerance * norm)
        if guessed:
            self.find_true_residual(solve)
        self.start_no_worse_than_zero(solve)
        return inverse, solve

    def find_true_residual(self, solve: Solve) -> None:
        x, r = solve.x, self.residual
        if x not in self._applications:
            self._applications[x] = Program(self.equation.operator.application(r, x))
        self._applications[x]()
        self.mvm += 1
        solve.residual = r.assign_with_norm((1.0, solve.b), (-1.0, r))

    def start_no_worse_than_zero(self, solve: Solve) -> None:
        if not solve.residual < solve.norm:
            solve.x.assign()
            solve.residual = self.residual.assign_with_norm((1.0, solve.b))
