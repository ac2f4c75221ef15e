"""Pairs of Wilson flavours: a determinant, or the ratio of two. Every method is collective.

With Q = γ5 D and X = Q(m)⁻¹ φ, a pair has S = |ψ|², where

    determinant   ψ = X                        φ = Q(m) η
    ratio         ψ = D(m') X = γ5 φ + s X     φ = Q(m) D(m')⁻¹ η

and s = D(m') - D(m) is a number. So δS = -2s Re Z† γ5 δD X with Z = Q(m)⁻¹ ψ, and s = 1 for the
determinant.
"""

from dataclasses import dataclass

import numpy as np

from lattice_mpi.dirac.wilson import Wilson
from lattice_mpi.errors import SolverError
from lattice_mpi.kernels.program import Program
from lattice_mpi.lattice.fields import GAMMA5, Field
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.history import History
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.solvers.tolerance import action_tolerance, force_tolerance
from lattice_mpi.theory.action import Action


class FermionWorkspace:
    """The operator, solver and scratch fields that all fermion terms share.

    While `recording` is off, forces leave no trace in the starting guesses of later ones.
    """

    def __init__(self, operator: Wilson, settings: SolverSettings) -> None:
        self.operator, self.settings = operator, settings
        self.force_tolerance = force_tolerance(settings, operator.gauge.lattice.grid.volume)
        self.solver = Solver(operator, settings)
        self.x, self.z, self.source = (operator.space.zeros() for _ in range(3))
        self._apply_q = Program(operator.application(self.source, self.x, gamma5=True))
        self._weight = np.zeros(1)
        self._derivatives: dict[Field, Program] = {}
        self.recording = True

    def new_history(self) -> History:
        """A place for past values of x and z."""
        links, sloppy_space = self.operator.gauge.links, self.operator.sloppy_space
        length, noise = self.settings.history, self.force_tolerance
        return History(links, [self.x, self.z], sloppy_space, length, noise)

    def apply_q(self, mass: float) -> None:
        """source = Q(mass) x."""
        self.operator.prepare(mass)
        self._apply_q()
        self.solver.mvm += 1

    def bind(self, out: Field) -> None:
        """Prepare for forces on `out`. Done early, it keeps compilation out of their seconds."""
        if out not in self._derivatives:
            calls = self.operator.derivative(out, self.z, self.x, self._weight)
            self._derivatives[out] = Program(calls)

    def add_force(self, out: Field, weight: float) -> None:
        """Add the force of weight · Re z† γ5 D x."""
        self.bind(out)
        self._weight[0] = weight
        self._derivatives[out]()


@dataclass(frozen=True)
class _Pair:
    phi: Field
    history: History


class FermionTerm:
    """det Q(mass)², over det Q(heavier_mass)² if there is one, for each pair of flavours."""

    def __init__(
        self, name: str, work: FermionWorkspace, pairs: int, mass: float, heavier_mass: float | None
    ) -> None:
        self.name, self._work = name, work
        self._mass, self._heavier_mass = mass, heavier_mass
        operator = work.operator
        self._pairs = [_Pair(operator.space.zeros(), work.new_history()) for _ in range(pairs)]
        self._force_tolerance, self._action_tolerance = (
            work.force_tolerance,
            action_tolerance(work.settings),
        )
        self._shift = 1.0
        if heavier_mass is not None:
            self._shift = operator.diagonal(heavier_mass) - operator.diagonal(mass)

    @property
    def pseudofermions(self) -> list[Field]:
        return [pair.phi for pair in self._pairs]

    def forget(self) -> None:
        """Drop the past solutions, and give their memory back for now."""
        for pair in self._pairs:
            pair.history.discard()

    def remember_at_most(self, solutions: int) -> None:
        for pair in self._pairs:
            pair.history.shorten(solutions)

    def refresh(self, noise: Noise) -> float:
        work, value = self._work, 0.0
        for index, pair in enumerate(self._pairs):
            pair.history.clear()
            eta = work.x if self._heavier_mass is None else work.source
            noise.fill_gaussian(eta, f"{self.name} pair {index}", variance=0.5)
            value += eta.inner(eta)
            if self._heavier_mass is not None:
                self._solve(work.x, self._heavier_mass, self._action_tolerance, None)
            work.apply_q(self._mass)
            pair.phi.assign((1.0, work.source))
            work.z.assign()
            pair.history.record(provisional=True)  # the first force needs this very X
        return value

    def value(self) -> float:
        work, value = self._work, 0.0
        for pair in self._pairs:
            self._find_gamma5_psi(pair, self._action_tolerance)
            value += work.source.inner(work.source)
        return value

    def force(self, out: Field) -> None:
        work = self._work
        out.assign()
        for pair in self._pairs:
            history = self._find_gamma5_psi(pair, self._force_tolerance)
            self._solve(work.z, self._mass, self._force_tolerance, history)
            if work.recording:
                pair.history.record()
            work.add_force(out, -2 * self._shift)

    def _find_gamma5_psi(self, pair: _Pair, tolerance: float) -> History | None:
        """Leave X in the workspace's `x` and γ5 ψ in its `source`; return what guessed X."""
        work, history = self._work, pair.history if pair.history.fit() else None
        work.source.assign((GAMMA5, pair.phi))
        self._solve(work.x, self._mass, tolerance, history)
        if self._heavier_mass is None:
            work.source.assign((GAMMA5, work.x))
        else:
            work.source.assign((1.0, pair.phi), ((self._shift, -self._shift), work.x))
        return history

    def _solve(self, out: Field, mass: float, tolerance: float, history: History | None) -> None:
        self._work.operator.prepare(mass)
        if history:
            history.guess(out)
        try:
            self._work.solver.solve(out, self._work.source, tolerance, guessed=bool(history))
        except SolverError as error:
            raise SolverError(
                f"{self.name} at mass {mass:g}: {error}. If action.mass is near or past its "
                "critical value, raise it; otherwise raise solver.max_iterations or "
                'solver.tolerance, or set solver.precision = "double"'
            ) from None


def fermion_terms(action: Action, work: FermionWorkspace) -> list[FermionTerm]:
    """The ratios between neighbouring masses, lightest first, and the heaviest determinant."""
    assert action.mass is not None
    masses = [action.mass + mu for mu in (0.0, *action.mu)]
    ladder = zip(action.forces, masses, [*masses[1:], None], strict=False)
    pairs = action.fermions[0].pairs
    return [FermionTerm(name, work, pairs, mass, heavier) for name, mass, heavier in ladder]
