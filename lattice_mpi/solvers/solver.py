"""Solve D x = b to a true residual, by cycles of a Krylov method. Every call is collective."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from lattice_mpi.backends.program import Program, zero
from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.errors import SolverError
from lattice_mpi.lattice import allocation
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.precision import demotion, promotion
from lattice_mpi.settings.model import Method, SolverSettings
from lattice_mpi.solvers.bicgstab import BiCGStab
from lattice_mpi.solvers.cg import ConjugateGradient
from lattice_mpi.solvers.multigrid.method import Multigrid
from lattice_mpi.solvers.multigrid.sizes import Sizes, multigrid_sizes
from lattice_mpi.solvers.preconditioner import HoppingExpansion, Preconditioner
from lattice_mpi.solvers.ssor import Ssor

# The most that one cycle, in single precision or not, may cut |r|². Beyond that, the true residual
# has drifted too far from the iterated one to go on in the same Krylov space.
_DEEPEST_CYCLE = {True: 1e-7, False: 1e-28}
_MARGIN = 0.9  # aim a little lower, so that rounding seldom costs another cycle
_LEAST_GAIN = 0.5  # a cycle that leaves more of |r|² has failed
_WORK_FIELDS = 4  # the most that a method needs


class KrylovMethod(Protocol):
    """Made for two sloppy fields, it takes x from zero towards the solution of D x = r."""

    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        """Take |r|² from 1 to `target`, in iterations of two MVMs. Returns the MVMs spent."""


@dataclass
class _Solve:
    """One that is under way. `residual` and `goal` are squared norms."""

    x: Field
    b: Field
    norm: float
    goal: float
    residual: float = math.inf
    spent: int = 0  # the MVMs within cycles

    @property
    def is_done(self) -> bool:
        return self.residual <= self.goal


class Solver:
    """Each cycle solves for the error of x in the operator's sloppy precision.

    The residual that starts a cycle, and the one that ends the solve, are computed in double
    precision from x itself. If another method breaks down or stalls, CG finishes the solve, and
    does the later ones of that system until `restart`. A `preconditioner` is for "bicgstab".

    Attributes
    ----------
    mvm
        The applications of D so far, in either precision, and SSOR's and multigrid's other work in
        that unit.
    fallbacks
        The solves so far that CG finished or did in place of another method.
    abandoned_mvm
        The MVMs so far of the cycles that failed.
    recording
        Whether a solve may change later ones.
    """

    def __init__(
        self,
        operator: DiracOperator,
        settings: SolverSettings,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        self._operator, self._settings, self._preconditioner = operator, settings, preconditioner
        self.mvm = self.fallbacks = self.abandoned_mvm = 0
        self.recording = True
        self._failed: set[Hashable] = set()
        self._residual = operator.space.scratch  # not needed while a cycle runs
        fields = [operator.sloppy_space.zeros() for _ in range(2 + _WORK_FIELDS)]
        self._error, self._defect, *self._work = fields
        self._scale = np.ones(1)
        self._programs: dict[Field, tuple[Program, Program]] = {}
        self._methods: dict[Method, KrylovMethod] = {}
        demote = demotion(self._defect, self._residual, self._scale)
        self._begin_cycle = Program([demote, zero(self._error.data)])
        self.method(settings.method)

    def method(self, name: Method) -> KrylovMethod:
        """It is made at the first call, which keeps compilation out of a solve's seconds.

        Where nobody has made a choice for "auto", that is BiCGStab.
        """
        name = "bicgstab" if name == "auto" else name
        if name not in self._methods:
            self._methods[name] = self._make(name)
        return self._methods[name]

    def _make(self, name: Method) -> KrylovMethod:
        operator, fields = self._operator, (self._error, self._defect, self._work)
        if name == "cg":
            return ConjugateGradient(operator, *fields)
        if name == "ssor":
            return Ssor(operator, self._error, self._defect)
        if name == "multigrid":
            return Multigrid(operator, *fields, self.multigrid_sizes)
        preconditioner = HoppingExpansion(operator) if name == "polynomial" else None
        return BiCGStab(operator, *fields, preconditioner or self._preconditioner)

    @cached_property
    def multigrid_sizes(self) -> Sizes:
        extents = self._operator.space.lattice.grid.local_extents
        dimension = self._operator.hopping.representation.dimension
        return multigrid_sizes(self._settings.multigrid, extents, dimension)

    def set_up(self, name: Method) -> None:
        """Do now what a method needs before its first solve since `restart`."""
        if isinstance(method := self.method(name), Multigrid):
            method.is_frozen = not self.recording
            self.mvm += method.set_up()

    def restart(self) -> None:
        """Forget the failures and the low modes, so that no trajectory depends on the last."""
        self._failed.clear()
        for field in self._work if "ssor" in self._methods else ():  # which has its own
            allocation.discard(field.data)
        if isinstance(multigrid := self._methods.get("multigrid"), Multigrid):
            multigrid.forget()

    def solve(
        self,
        x: Field,
        b: Field,
        tolerance: float,
        guessed: bool = False,
        system: Hashable = None,
        settings: SolverSettings | None = None,
    ) -> None:
        """Make |b - D x|² ≤ tolerance · |b|², from the guess in `x` or else from zero.

        Solves that are about equally hard name the same `system`. A force's `settings` replace the
        solver's `method` and `history`.
        """
        settings, most = settings or self._settings, self._settings.max_iterations
        # From zero guesses a force must be a function of the links alone, at any tolerance.
        remembers = settings.history > 0
        solve = self._begin(x, b, tolerance, guessed, settings.method)
        if settings.method != "cg" and not solve.is_done:
            if not (remembers and system in self._failed):
                last_cycle = self._converge(solve, settings.method, most)  # CG gets the other half
                if solve.is_done:
                    return
                self.abandoned_mvm += last_cycle
                if self.recording and remembers:
                    self._failed.add(system)
                self._start_no_worse_than_zero(solve)
            self.fallbacks += 1
        if not solve.is_done:
            self._converge(solve, "cg", 2 * most)
        if not solve.is_done:
            raise SolverError(
                f"the solver stalled at |r|²/|b|² = {solve.residual / solve.norm:.2g} after "
                f"{solve.spent // 2} iterations, short of {tolerance:.2g}"
            )

    def trial(self, x: Field, b: Field, tolerance: float, name: Method, most_mvm: float) -> float:
        """The MVMs of one method from zero, without its set-up; infinite if it fails."""
        solve = self._begin(x, b, tolerance, False, name)
        self._converge(solve, name, round(min(most_mvm, 2 * self._settings.max_iterations)))
        return solve.spent if solve.is_done else math.inf

    def _begin(self, x: Field, b: Field, tolerance: float, guessed: bool, name: Method) -> _Solve:
        norm = b.inner(b)
        if not math.isfinite(norm):
            raise SolverError("the solver's source is not finite")
        self.set_up(name)
        solve = _Solve(x, b, norm, tolerance * norm)
        if guessed:
            self._find_true_residual(solve)
        self._start_no_worse_than_zero(solve)
        return solve

    def _converge(self, solve: _Solve, name: Method, most_mvm: int) -> int:
        """Cycles, until it is done, stalls or has spent so much. Returns the MVMs of the last."""
        method, mvm, rescaled = self.method(name), 0, None
        deepest = _DEEPEST_CYCLE[self._error.space.layout.lanes.single]
        while not solve.is_done and solve.spent < most_mvm:
            before = solve.residual
            cycles = math.ceil(math.log(solve.goal / before) / math.log(deepest))
            self._scale[0] = 1 / math.sqrt(before)
            self._begin_cycle()
            target = min(_MARGIN * (solve.goal / before) ** (1 / cycles), _LEAST_GAIN / 2)
            mvm = method.reduce(target, (most_mvm - solve.spent + 1) // 2, rescaled)
            self._scale[0] = math.sqrt(before)
            self._programs_for(solve.x)[1]()
            self.mvm, solve.spent = self.mvm + mvm, solve.spent + mvm
            self._find_true_residual(solve)
            if not solve.residual < _LEAST_GAIN * before:
                break
            on_course = 0 < solve.residual < 2 * target * before
            rescaled = math.sqrt(before / solve.residual) if on_course else None
        return mvm

    def _programs_for(self, x: Field) -> tuple[Program, Program]:
        """Those that apply D to x, and that add a cycle's result to it."""
        if x not in self._programs:
            correct = promotion(x, self._error, self._scale, add=True)
            apply = self._operator.application(self._residual, x)
            self._programs[x] = Program(apply), Program([correct])
        return self._programs[x]

    def _find_true_residual(self, solve: _Solve) -> None:
        self._programs_for(solve.x)[0]()
        self.mvm += 1
        solve.residual = self._residual.assign_with_norm((1.0, solve.b), (-1.0, self._residual))

    def _start_no_worse_than_zero(self, solve: _Solve) -> None:
        if not solve.residual < solve.norm:
            solve.x.assign()
            solve.residual = self._residual.assign_with_norm((1.0, solve.b))
