"""Solve D x = b to a true residual, by cycles of a Krylov method. Every call is collective."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from lattice_mpi.errors import SolverError
from lattice_mpi.kernels.program import Program, zero
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.precision import demotion, promotion
from lattice_mpi.settings.model import Method, SolverSettings
from lattice_mpi.solvers.bicgstab import BiCGStab
from lattice_mpi.solvers.cg import ConjugateGradient
from lattice_mpi.solvers.operator import Operator
from lattice_mpi.solvers.preconditioner import Preconditioner

# The most that one cycle, in single precision or not, may cut |r|². Beyond that, the true residual
# has drifted too far from the iterated one to go on in the same Krylov space.
_DEEPEST_CYCLE = {True: 1e-7, False: 1e-28}
_MARGIN = 0.9  # aim a little lower, so that rounding seldom costs another cycle
_LEAST_GAIN = 0.5  # a cycle that leaves more of |r|² has failed


class Solver:
    """Each cycle solves for the error of x in the operator's sloppy precision.

    The residual that starts a cycle, and the one that ends the solve, are computed in double
    precision from x itself. If BiCGStab breaks down or stalls, CG finishes the solve, and does the
    later ones of that system until `forget_failures`. Only BiCGStab uses the preconditioner.

    Attributes
    ----------
    mvm
        The applications of D so far, in either precision.
    fallbacks
        The solves so far that CG finished or did in place of BiCGStab.
    abandoned_mvm
        The MVMs so far of the BiCGStab cycles that failed.
    recording
        Whether a failure is remembered.
    """

    def __init__(
        self,
        operator: Operator,
        settings: SolverSettings,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        self._operator, self._settings, self._preconditioner = operator, settings, preconditioner
        self.mvm = self.fallbacks = self.abandoned_mvm = 0
        self.recording = True
        self._failed: set[Hashable] = set()
        self._residual = operator.space.scratch  # not needed while a cycle runs
        self._error, self._defect = operator.sloppy_space.zeros(), operator.sloppy_space.zeros()
        self._scale = np.ones(1)
        self._programs: dict[Field, tuple[Program, Program]] = {}
        demote = demotion(self._defect, self._residual, self._scale)
        self._begin_cycle = Program([demote, zero(self._error.data)])
        self.method(settings.method)

    def method(self, name: Method) -> BiCGStab | ConjugateGradient:
        """It is made at the first call, which keeps compilation out of a solve's seconds."""
        return self._bicgstab if name == "bicgstab" else self._cg

    def forget_failures(self) -> None:
        """Give BiCGStab a new chance, so that a trajectory does not depend on the one before."""
        self._failed.clear()

    @cached_property
    def _bicgstab(self) -> BiCGStab:
        return BiCGStab(self._operator, self._error, self._defect, self._preconditioner)

    @cached_property
    def _cg(self) -> ConjugateGradient:
        return ConjugateGradient(self._operator, self._error, self._defect)

    def _programs_for(self, x: Field) -> tuple[Program, Program]:
        """Those that apply D to x, and that add a cycle's result to it."""
        if x not in self._programs:
            correct = promotion(x, self._error, self._scale, add=True)
            apply = self._operator.application(self._residual, x)
            self._programs[x] = Program(apply), Program([correct])
        return self._programs[x]

    def _true_residual(self, x: Field, b: Field) -> float:
        self._programs_for(x)[0]()
        self.mvm += 1
        return self._residual.assign_with_norm((1.0, b), (-1.0, self._residual))

    def _from_zero(self, x: Field, b: Field) -> float:
        x.assign()
        return self._residual.assign_with_norm((1.0, b))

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
        settings = settings or self._settings
        # From zero guesses a force must be a function of the links alone, at any tolerance.
        remembers = settings.history > 0
        norm = b.inner(b)
        if not math.isfinite(norm):
            raise SolverError("the solver's source is not finite")
        residual = self._true_residual(x, b) if guessed else math.inf
        if not residual < norm:
            residual = self._from_zero(x, b)
        goal, method, spent = tolerance * norm, self.method(settings.method), 0
        has_failed = remembers and isinstance(method, BiCGStab) and system in self._failed
        if has_failed and not residual <= goal:
            method = self._cg
            self.fallbacks += 1
        deepest = _DEEPEST_CYCLE[self._error.space.layout.lanes.single]
        rescaled = None
        while not residual <= goal:
            allowed = self._settings.max_iterations - spent // 2
            if isinstance(method, BiCGStab):
                allowed = (allowed + 1) // 2  # leave CG its chance
            cycles = math.ceil(math.log(goal / residual) / math.log(deepest))
            self._scale[0] = 1 / math.sqrt(residual)
            self._begin_cycle()
            target = min(_MARGIN * (goal / residual) ** (1 / cycles), _LEAST_GAIN / 2)
            mvm = method.reduce(target, allowed, rescaled)
            self._scale[0] = math.sqrt(residual)
            self._programs_for(x)[1]()
            self.mvm, spent = self.mvm + mvm, spent + mvm
            before, residual = residual, self._true_residual(x, b)
            on_course = 0 < residual < 2 * target * before
            rescaled = math.sqrt(before / residual) if on_course else None
            stalled = not residual < _LEAST_GAIN * before or mvm >= 2 * allowed
            if residual <= goal or not stalled:
                continue
            if isinstance(method, ConjugateGradient):
                raise SolverError(
                    f"the solver stalled at |r|²/|b|² = {residual / norm:.2g} after {spent // 2} "
                    f"iterations, short of {tolerance:.2g}"
                )
            method = self._cg
            self.fallbacks += 1
            self.abandoned_mvm += mvm
            if self.recording and remembers:
                self._failed.add(system)
            if not residual < norm:
                residual = self._from_zero(x, b)
