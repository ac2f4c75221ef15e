"""What each force would cost at another tolerance, and how large its errors would be. Serial.

A Krylov method's MVMs are linear in log |r|, and the force's error δF is in proportion to |r|.
A kick h δF changes H by h Σ Tr(π δF), which for Gaussian momenta is typically h |δF|. So

    a trajectory's ΔH shifts by at most about     τ |δF|            (the errors may add up)
    H returns, after 2N kicks of τ/N, to within   τ |δF| √(2/N)     (if each error is new)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.settings.model import ForceSolver, ForceSolvers, Settings
from lattice_mpi.settings.tolerance import LOOSEST_REVERSIBLE
from lattice_mpi.solvers.tolerance import force_tolerance
from lattice_mpi.theory.terms import RATIONAL

if TYPE_CHECKING:
    from lattice_mpi.hmc.tolerance_trials import Comparison

LOOSE = 1e-9  # where the error is measured: amid the tolerances below
_TOLERANCES = [float(f"{digit}e{power}") for power in range(-20, -6) for digit in (1, 3)]
# The share of a force's error that is new on the way back, from zero guesses. In exact arithmetic
# there is none. BiCGStab amplifies rounding until much of it is. CG is smooth, but now and then
# stops an iteration sooner or later. `benchmarks/tolerances.py --from-zero` gives an rms of 0.15
# and at most 0.001; these leave room for the long tails, which two round trips would not show.
_NEW_WITH_CG, _NEW_WITH_OTHERS = 0.01, 1.0
_LEAST_SHARE = 0.1  # of the tight solve's MVMs, where the straight line would go to zero


@dataclass(frozen=True)
class _Option:
    """A force's stated tolerance, its work in a trajectory, and what it adds to |δH| and to ΔH."""

    tolerance: float
    work: float
    violation: float
    shift: float


class Force:
    """What the `[solver]` table says of one force. `tight` is well beyond `LOOSE`."""

    def __init__(self, settings: Settings, name: str) -> None:
        place = settings.action.forces.index(name)
        self.name, self._settings, self._term = name, settings, settings.action.descriptions[place]
        self.evaluations = force_evaluations(settings.integrator)[place]
        self.guesses = self._term.kind != RATIONAL and settings.solver.history > 0
        self.is_smooth = self._term.kind == RATIONAL or (
            settings.solver.method == "cg" and not self.guesses
        )
        self.tight = min(self.reached(settings.solver.tolerance), 1e-4 * LOOSE)

    def reached(self, tolerance: float) -> float:
        """How far its solves really go at a stated tolerance."""
        if self._term.kind == RATIONAL:
            return tolerance
        settings, volume = self._settings, math.prod(self._settings.lattice.extents)
        matter = settings.representation(self._term.species or 0)
        return force_tolerance(replace(settings.solver, tolerance=tolerance), volume, matter)


class Scaling:
    """From the forces' `comparisons`, and from round trips with the `[solver]` table alone.

    Those gave each force's `force_mvm`, and the typical |δH|, `violation`.
    """

    def __init__(
        self,
        settings: Settings,
        cost: str,
        comparisons: Mapping[str, "Comparison"],
        force_mvm: Mapping[str, float],
        violation: float,
    ) -> None:
        self._settings, self._cost, self._comparisons = settings, cost, comparisons
        self._force_mvm, forces = force_mvm, [Force(settings, name) for name in force_mvm]
        # The error of a guessed solve also lags in time, which no single force shows. So its
        # weight is set to give the violation that was measured.
        self._guessed_weight = 1.0
        self._usual = {force: self._option(force, settings.solver.tolerance) for force in forces}
        if guessed := [x.violation for force, x in self._usual.items() if force.guesses]:
            self._guessed_weight = violation / (math.hypot(*guessed) or 1.0)

    def cheapest(self, violation: float, shift: float) -> tuple[ForceSolvers, float]:
        """The entries that keep within these sums, and the work that they save in a trajectory."""
        chosen, saved, total = [], 0.0, sum(option.work for option in self._usual.values())
        for force, usual in self._usual.items():
            # Errors add in squares and work goes with their logarithm, so this split is cheapest.
            share = math.sqrt(usual.work / total)
            allowed = (x for x in _TOLERANCES if x <= LOOSEST_REVERSIBLE or force.is_smooth)
            best = min(
                (self._option(force, tolerance) for tolerance in allowed),
                key=lambda x: (max(x.violation / violation, x.shift / shift, share), x.work),
            )
            chosen.append((force.name, ForceSolver(tolerance=best.tolerance)))
            saved += usual.work - best.work
        return tuple(chosen), saved

    def _option(self, force: Force, tolerance: float) -> _Option:
        seen, table = self._comparisons[force.name], self._settings.solver
        # Along a trajectory, guesses save MVMs, and stalls that one field did not show add some.
        along = self._force_mvm[force.name] / self._mvm(force, table.tolerance)
        factor = along if force.guesses else max(along, 1.0)
        pace = min(work[self._cost] / work["mvm"] for work in (seen.tight, seen.loose))
        work = force.evaluations * pace * factor * self._mvm(force, tolerance)

        error = seen.error * math.sqrt(force.reached(tolerance) / LOOSE)
        shift = self._settings.integrator.tau * error
        from_zero_weight = _NEW_WITH_CG if force.is_smooth else _NEW_WITH_OTHERS
        weight = self._guessed_weight if force.guesses else from_zero_weight
        return _Option(tolerance, work, weight * shift * math.sqrt(2 / force.evaluations), shift)

    def _mvm(self, force: Force, tolerance: float) -> float:
        """Of one evaluation from zero."""
        seen = self._comparisons[force.name]
        tight, further = seen.tight["mvm"], math.log(force.reached(tolerance) / force.tight)
        slope = max(tight - seen.loose["mvm"], 1.0) / math.log(LOOSE / force.tight)
        return max(tight - slope * further, _LEAST_SHARE * tight)
