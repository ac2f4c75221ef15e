"""Each force's possible solvers, with their cost and their errors by scaling. Serial.

A Krylov method's MVMs are linear in log |r|, and the force's error δF is in proportion to |r|.
A kick h δF changes H by h Σ Tr(π δF), which for Gaussian momenta is typically h |δF|. So

    a trajectory's ΔH shifts by at most about     τ |δF|            (the errors may add up)
    H returns, after 2N kicks of τ/N, to within   τ |δF| √(2/N)     (if each error is new)
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.settings.model import ForceSolver, ForceSolvers, Method, Settings
from lattice_mpi.settings.tolerance import LOOSEST_REVERSIBLE
from lattice_mpi.solvers.tolerance import force_tolerance
from lattice_mpi.theory.terms import RATIONAL

if TYPE_CHECKING:
    from lattice_mpi.hmc.solver_trials import Comparison

LOOSE = 1e-9  # where the error is measured: amid the tolerances below
_TOLERANCES = [float(f"{digit}e{power}") for power in range(-20, -6) for digit in (1, 3)]
# The share of a force's error that is new on the way back, from zero guesses. In exact arithmetic
# there is none. BiCGStab amplifies rounding until much of it is. CG is smooth, but now and then
# stops an iteration sooner or later. `benchmarks/solver_choice.py --from-zero` gives an rms of 0.15
# and at most 0.001; these leave room for the long tails, which two round trips would not show.
_NEW_WITH_CG, _NEW_WITH_OTHERS = 0.01, 1.0
_OTHER_METHOD = 1.1  # one solve on one field must show this much, for a change of the method
_LEAST_SHARE = 0.1  # of the tight solve's MVMs, where the straight line would go to zero


@dataclass(frozen=True)
class Option:
    """A force's solver, its work in a trajectory, and what it adds to |δH| and to ΔH."""

    entry: ForceSolver
    work: float
    violation: float
    shift: float


def compared_methods(settings: Settings) -> tuple[Method, Method]:
    """The table's, and one more. CG counts even beside "auto", for how well it reverses."""
    return settings.solver.method, _other_method(settings.solver.method)


def _other_method(method: Method) -> Method:
    return "bicgstab" if method == "cg" else "cg"


def tight_tolerance(settings: Settings, name: str) -> float:
    """How far the `[solver]` table takes a force's solves, and well beyond `LOOSE`."""
    return min(_Force(settings, name).tolerance(ForceSolver()), 1e-4 * LOOSE)


class Options:
    """From each method's `comparisons`, and from round trips with the `[solver]` table alone.

    Those gave each force's `force_mvm`, and the typical |δH|, `violation`.
    """

    def __init__(
        self,
        settings: Settings,
        cost: str,
        comparisons: Mapping[Method, Mapping[str, "Comparison"]],
        force_mvm: Mapping[str, float],
        violation: float,
    ) -> None:
        self._settings, self._cost, self._comparisons = settings, cost, comparisons
        self._force_mvm = force_mvm
        self._forces = [_Force(settings, name) for name in force_mvm]
        # The error of a guessed solve also lags in time, which no single force shows. So its
        # weight is set to give the violation that was measured.
        self._guessed_weight = 1.0
        self.usual = [self._option(force, ForceSolver()) for force in self._forces]
        pairs = zip(self._forces, self.usual, strict=True)
        if guessed := [x.violation for force, x in pairs if force.guesses(x.entry)]:
            self._guessed_weight = violation / (math.hypot(*guessed) or 1.0)

    def cheapest(self, violation: float, shift: float) -> tuple[ForceSolvers, float]:
        """The entries that keep within these sums, and the work that they save in a trajectory."""
        chosen, saved, total = [], 0.0, sum(option.work for option in self.usual)
        for force, usual in zip(self._forces, self.usual, strict=True):
            # Errors add in squares and work goes with their logarithm, so this split is cheapest.
            share = math.sqrt(usual.work / total)
            best = min(
                (self._option(force, entry) for entry in force.entries()),
                key=lambda x: (max(x.violation / violation, x.shift / shift, share), x.work),
            )
            chosen.append((force.name, best.entry))
            saved += usual.work - best.work
        return tuple(chosen), saved

    def _option(self, force: "_Force", entry: ForceSolver) -> Option:
        usual_method, tolerance = self._settings.solver.method, force.tolerance(entry)
        method = entry.method or usual_method
        seen, guesses = self._comparisons[method][force.name], force.guesses(entry)

        # Along a trajectory, guesses save MVMs, and stalls that one field did not show add some.
        from_zero = self._mvm(force, usual_method, force.tolerance(ForceSolver()))
        along = self._force_mvm[force.name] / from_zero
        factor = min(along, 1.0) if guesses else 1.0
        factor *= max(along, 1.0) if method == usual_method else _OTHER_METHOD
        pace = min(work[self._cost] / work["mvm"] for work in (seen.tight, seen.loose))
        work = force.evaluations * pace * factor * self._mvm(force, method, tolerance)

        shift = self._settings.integrator.tau * seen.error * math.sqrt(tolerance / LOOSE)
        from_zero_weight = _NEW_WITH_CG if force.is_rational or method == "cg" else _NEW_WITH_OTHERS
        weight = self._guessed_weight if guesses else from_zero_weight
        return Option(entry, work, weight * shift * math.sqrt(2 / force.evaluations), shift)

    def _mvm(self, force: "_Force", method: Method, tolerance: float) -> float:
        """Of one evaluation from zero."""
        seen = self._comparisons[method][force.name]
        tight, start = seen.tight["mvm"], tight_tolerance(self._settings, force.name)
        slope = max(tight - seen.loose["mvm"], 1.0) / math.log(LOOSE / start)
        return max(tight - slope * math.log(tolerance / start), _LEAST_SHARE * tight)


class _Force:
    """What the settings say of one force."""

    def __init__(self, settings: Settings, name: str) -> None:
        place = settings.action.forces.index(name)
        self.name, self._solver = name, settings.solver
        self._volume = math.prod(settings.lattice.extents)
        self._representation = settings.representation(
            settings.action.descriptions[place].species or 0
        )
        self.is_rational = settings.action.descriptions[place].kind == RATIONAL
        self.evaluations = force_evaluations(settings.integrator)[place]

    def guesses(self, entry: ForceSolver) -> bool:
        return not self.is_rational and entry.history != 0 and self._solver.history > 0

    def tolerance(self, entry: ForceSolver) -> float:
        """How far its solves really go."""
        stated = entry.tolerance or self._solver.tolerance
        own = replace(self._solver, tolerance=stated, history=int(self.guesses(entry)))
        own = replace(own, method="cg" if self.is_rational else entry.method or own.method)
        return force_tolerance(own, self._volume, self._representation)

    def entries(self) -> Iterator[ForceSolver]:
        """All that may be chosen. A run file that asks for no guesses gets none."""
        methods = [None] if self.is_rational else [None, _other_method(self._solver.method)]
        histories = [None, 0] if self.guesses(ForceSolver()) else [None]
        for method, tolerance, history in product(methods, _TOLERANCES, histories):
            entry = ForceSolver(method, tolerance, history)
            is_smooth = (method or self._solver.method) == "cg" and not self.guesses(entry)
            if tolerance <= LOOSEST_REVERSIBLE or self.is_rational or is_smooth:
                yield entry
