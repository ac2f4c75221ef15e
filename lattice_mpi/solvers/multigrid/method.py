"""Flexible GMRES around the cycle, and when the low modes are renewed. Collective."""

import math
from collections.abc import Sequence

from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.lattice.fields import Field
from lattice_mpi.solvers.gmres import Gmres
from lattice_mpi.solvers.multigrid.low_modes import LowModes
from lattice_mpi.solvers.multigrid.sizes import RESTART, USUAL_CYCLES, Sizes

_TOLERATED_CYCLES = 1.2 * USUAL_CYCLES


class Multigrid:
    """Takes `x` from zero towards the solution of D x = r, and uses up `r`.

    The low modes age as the links move. They are improved once the cycles beyond the usual number
    have cost as much as that does. No clock decides, so a trajectory repeats bit for bit.

    Attributes
    ----------
    is_frozen
        While set, solves change nothing for later ones.
    """

    def __init__(
        self, operator: DiracOperator, x: Field, r: Field, work: Sequence[Field], sizes: Sizes
    ) -> None:
        self._sizes, self._modes = sizes, LowModes(operator, sizes, work)
        self._cycle = self._modes.cycle
        self._gmres = Gmres(r.space, x, r, self._cycle.step, RESTART, flexible=True)
        self.is_frozen = self._is_set_up = False
        self._wasted = 0.0

    def forget(self) -> None:
        """Drop the low modes, so that what follows depends on the links alone."""
        self._is_set_up = False

    def set_up(self) -> int:
        """Find the low modes, unless they are there. Returns the MVMs spent."""
        self._cycle.work = 0.0
        if not self._is_set_up:
            self._modes.generate()
            self._is_set_up, self._wasted = True, 0.0
        return round(self._cycle.work)

    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        """Take |r|² from 1 towards `target`, always with a restart. Returns the MVMs spent."""
        self._cycle.work = 0.0
        if self._wasted > self._sizes.usual_improvement and not self.is_frozen:
            self._modes.improve()
            self._wasted = 0.0
        before = self._cycle.work
        cycles, left = self._gmres.reduce(target)
        if cycles and 0 < left < 1 and not self.is_frozen:
            tolerated = _TOLERATED_CYCLES * -math.log10(left) / 2
            self._wasted += max(1 - tolerated / cycles, 0) * (self._cycle.work - before)
        return round(self._cycle.work)
