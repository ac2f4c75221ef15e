"""Pairs of flavours: a determinant, or the ratio of two. Every method is collective.

With Q = γ5 D, X = Q⁻¹ φ and a heavier operator D' = D + s, a pair has S = |ψ|², where

    determinant   ψ = X                     φ = Q η
    ratio         ψ = D' X = γ5 φ + s X     φ = Q D'⁻¹ η      (Hasenbusch, hep-lat/0107019)

So δS = -2 Re Z† γ5 δD X with Z = Q†⁻¹ s† ψ, and s = 1 for the determinant. The shift s is a real
number, or one times iγ5. Without any twist, Q† = Q.
"""

import math

from lattice_mpi.actions.context import TermContext
from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.fields import GAMMA5, Field
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.solvers.history import PastSolutions
from lattice_mpi.solvers.methods import USUAL, named
from lattice_mpi.solvers.tolerance import force_tolerance, useful_history
from lattice_mpi.theory.terms import TermDescription

_FEWEST_EVALUATIONS = 5  # in a trajectory of two Omelyan steps


def _solves(evaluations: int) -> int:
    """Two a force and one for the action; the heatbath knows the first."""
    return 2 * evaluations


class PairTerm:
    """For each pair, |det D|² at the Hasenbusch mass `light`, over that at any `heavy` one.

    The force has solver settings of its own. The action inverts the same operator, so it takes
    their method and guesses, but never their tolerance.

    Attributes
    ----------
    method
        The name of the one in use. If the term `is_automatic`, `hmc.method_choice` sets it.
    solves
        How many a trajectory makes with its operator.
    """

    def __init__(self, context: TermContext, term: TermDescription) -> None:
        work, settings = context.workspace(term), context.solver.for_force(term.name)
        operator, pairs = work.operator, context.species(term).pairs
        light, heavy = term.free_value("light"), term.free_value("heavy") or None
        self.name, self.work, self._solver = term.name, work, work.solver
        self.light, self._heavy = light, heavy
        self.guesses = settings.history > 0
        self.is_automatic = settings.method == "auto"
        self.method = USUAL if self.is_automatic else settings.method
        self.solves = pairs * _solves(_FEWEST_EVALUATIONS)
        volume, representation = operator.space.lattice.grid.volume, operator.hopping.representation
        self._force_tolerance = force_tolerance(settings, volume, representation)
        for table in (work.settings, settings):
            work.solver.bound(named(table.method))
        self.pseudofermions = [operator.space.zeros() for _ in range(pairs)]
        self._histories = {
            phi: work.new_history(settings.history, self._force_tolerance)
            for phi in self.pseudofermions
        }
        shift = 1.0 if heavy is None else operator.shift(heavy) - operator.shift(light)
        self._twisted, self._shift = bool(shift.imag), shift.imag or shift.real

    def forget(self) -> None:
        """Drop the past solutions, and give their memory back for now."""
        for history in self._histories.values():
            history.discard()

    def expect(self, evaluations: int) -> None:
        """Prepare for trajectories with so many evaluations of the force."""
        self.solves = len(self.pseudofermions) * _solves(evaluations)
        for history in self._histories.values():
            history.shorten(useful_history(evaluations))

    def set_up(self) -> None:
        """Do now what the method would do at its first solve."""
        self.work.prepare()
        self._solver.set_up(named(self.method))

    def refresh(self, noise: Noise) -> float:
        return sum(
            self._heatbath(noise, index, self._heavy) for index in range(len(self._histories))
        )

    def _heatbath(self, noise: Noise, index: int, heavy: complex | None) -> float:
        """Of one pair. Returns |η|², and leaves X in the workspace's `x`."""
        work, phi = self.work, self.pseudofermions[index]
        self._histories[phi].clear()
        eta = work.x if heavy is None else work.source
        noise.fill_gaussian(eta, f"{self.name} pair {index}", variance=0.5)
        value = eta.inner(eta)
        if heavy is not None:
            self._solve(work.x, heavy, work.action_tolerance, None)
        work.apply_q(self.light)
        phi.assign((1.0, work.source))
        work.z.assign()
        self._histories[phi].record(provisional=True)  # the first force needs this very X
        return value

    def value(self) -> float:
        work, value = self.work, 0.0
        for phi in self.pseudofermions:
            self._find_gamma5_psi(phi, work.action_tolerance)
            value += work.source.inner(work.source)
        return value

    def force(self, out: Field) -> None:
        work = self.work
        with work.force(out):
            for phi in self.pseudofermions:
                history = self._find_gamma5_psi(phi, self._force_tolerance)
                if self._twisted:
                    work.twist_source()
                self._solve(work.z, self.light, self._force_tolerance, history, adjoint=True)
                if self._solver.recording:
                    self._histories[phi].record()
                # The size of s† was left out of Z, and so was the sign of its -iγ5.
                work.add_force(2 * self._shift if self._twisted else -2 * self._shift)

    def _find_gamma5_psi(self, phi: Field, tolerance: float) -> PastSolutions | None:
        """Leave X in the workspace's `x` and γ5 ψ in its `source`; return what guessed X."""
        work = self.work
        work.links.update()  # the guess depends on them
        history = self._histories[phi] if self._histories[phi].fit() else None
        work.source.assign((GAMMA5, phi))
        self._solve(work.x, self.light, tolerance, history)
        if self._heavy is None:
            work.source.assign((GAMMA5, work.x))
            return history
        if self._twisted:
            work.source.assign((1.0, work.x))
            work.twist_source()
        shifted = work.source if self._twisted else work.x
        work.source.assign((1.0, phi), ((self._shift, -self._shift), shifted))
        return history

    def _solve(
        self,
        out: Field,
        mu: complex,
        tolerance: float,
        history: PastSolutions | None,
        adjoint: bool = False,
    ) -> None:
        work = self.work
        work.prepare(mu, adjoint)
        if history:
            history.guess(out)
        name, learns, table = self.method, self.guesses, work.settings
        if mu != self.light:  # the heatbath follows `[solver]`, unless that leaves it open
            name = name if table.method == "auto" and self.is_automatic else table.method
            learns = table.history > 0
        # From zero guesses a force must be a function of the links alone, at any tolerance.
        system = mu if learns else None
        try:
            self._solver.solve(named(name), out, work.source, tolerance, bool(history), system)
        except SolverError as error:
            place = f"mass {work.operator.species.mass:g}" + f" with mu = {mu:g}" * bool(mu.real)
            raise SolverError(
                f"{self.name} at {place}: {error}. If the mass is near or past its critical value, "
                "raise it; otherwise raise solver.max_iterations or solver.tolerance, or set "
                'solver.precision = "double"'
            ) from None


class RegulatorTerm(PairTerm):
    """det(Q² + μ²) / det(Q² + 2μ²), which twisted-mass reweighting of the second kind adds.

    As a ratio it has S = |φ|² + μ² |X|². The constant is left out, since its rounding would drown
    the rest. So only the heatbath is a ratio's.
    """

    def __init__(self, context: TermContext, term: TermDescription) -> None:
        super().__init__(context, term)
        regulator = context.species(term).reweighting
        assert regulator
        self._further_twist = 1j * (math.sqrt(2) - 1) * regulator.mu
        self._shift = self.work.operator.shift(0.0).imag ** 2

    def refresh(self, noise: Noise) -> float:
        value = 0.0
        for index in range(len(self.pseudofermions)):
            self._heatbath(noise, index, self._further_twist)
            value += self.work.x.inner(self.work.x)
        return self._shift * value

    def value(self) -> float:
        return self._shift * super().value()
