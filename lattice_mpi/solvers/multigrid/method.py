"""Flexible GMRES around the cycle, and when the low modes are renewed. Collective."""

import math
from typing import cast

from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.solvers.bound import Equation, Iteration
from lattice_mpi.solvers.gmres import Gmres
from lattice_mpi.solvers.multigrid.low_modes import LowModes
from lattice_mpi.solvers.multigrid.sizes import RESTART, USUAL_CYCLES, multigrid_sizes

_TOLERATED_CYCLES = 1.2 * USUAL_CYCLES


class Multigrid(Iteration):
    """Each call of `reduce` restarts GMRES.

    The low modes age as the links move. They are improved once the cycles beyond the usual number
    have cost as much as that does. No clock decides, so a trajectory repeats bit for bit.
    """

    def __init__(self, equation: Equation) -> None:
        operator, x, r = cast(DiracOperator, equation.operator), equation.x, equation.r
        extents, matter = r.space.lattice.grid.local_extents, operator.hopping.representation
        self._sizes = multigrid_sizes(equation.settings.multigrid, extents, matter.dimension)
        self._modes = LowModes(operator, self._sizes, equation.work)
        self._cycle = self._modes.cycle
        self._gmres = Gmres(x, r, self._cycle.step, RESTART, flexible=True)
        self._is_set_up, self._recording, self._wasted = False, True, 0.0

    def forget(self) -> None:
        self._is_set_up = False

    def set_up(self, recording: bool) -> int:
        """Find the low modes, unless they are there."""
        self._recording = recording
        self._cycle.work = 0.0
        if not self._is_set_up:
            self._modes.generate()
            self._is_set_up, self._wasted = True, 0.0
        return round(self._cycle.work)

    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        self._cycle.work = 0.0
        if self._wasted > self._sizes.usual_improvement and self._recording:
            self._modes.improve()
            self._wasted = 0.0
        before = self._cycle.work
        cycles, left = self._gmres.reduce(target)
        if cycles and 0 < left < 1 and self._recording:
            tolerated = _TOLERATED_CYCLES * -math.log10(left) / 2
            self._wasted += max(1 - tolerated / cycles, 0) * (self._cycle.work - before)
        return round(self._cycle.work)
