"""The gauge action of plaquettes and 2×1 rectangles; see `theory.loops`. All is collective.

On a periodic, isotropic lattice it is S = βV [6 c0 (1 - P) + 12 c1 (1 - R)], with c0 = 1 - 8 c1.
"""

import numpy as np

from lattice_mpi.actions.context import TermContext
from lattice_mpi.backends.program import Call, Program
from lattice_mpi.kernels.gauge.links import staple_force
from lattice_mpi.kernels.gauge.rectangles import rectangle_force
from lattice_mpi.lattice.boundary import by_time
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.gauge_field import GaugeField, LoopSum
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.loops import Loop, by_slice, loop_weights
from lattice_mpi.theory.terms import GAUGE_FORCE, TermDescription


class GaugeAction:
    """The force is `coupling` times the f of `staple_force`, or with c1 of `rectangle_force`."""

    name = GAUGE_FORCE

    def __init__(self, gauge: GaugeField, action: Action) -> None:
        self._gauge, self._beta, self._c1 = gauge, action.beta, action.c1
        self.coupling = -2 * action.beta / gauge.group.colours
        lattice, weights = gauge.lattice, action.loop_weights
        self._weighted: LoopSum | None = None
        if lattice.is_open or (weights != loop_weights(action.c1)).any():
            table = by_slice(weights, lattice.grid.extents[0], lattice.is_open, action.c_g)
            self._weighted = LoopSum(gauge, table)
            staples = [Loop.SPATIAL_PLAQUETTE, Loop.TEMPORAL_PLAQUETTE, Loop.TEMPORAL_PLAQUETTE]
            self._weights = (
                self._weighted.weights if self._c1 else by_time(lattice, table[:, staples])
            )

    def refresh(self, noise: Noise) -> float:
        return self.value()

    def value(self) -> float:
        if weighted := self._weighted:
            return self._beta * weighted.count * (1 - weighted.mean())
        gauge, volume = self._gauge, self._gauge.lattice.grid.volume
        action = 6 * volume * self._beta * (1.0 - 8 * self._c1) * (1 - gauge.plaquette())
        if self._c1:
            action += 12 * volume * self._beta * self._c1 * (1 - gauge.rectangle())
        return action

    def force(self, out: Field) -> None:
        out.assign()
        Program(self.kick_calls(out, np.array([self.coupling])))()

    def kick_calls(
        self, momenta: Field, weight: np.ndarray, sums: Sums | None = None
    ) -> list[Call]:
        """momenta += weight[0] · f in one pass, adding this rank's Σ f_a² to `sums.local`."""
        gauge, is_weighted = self._gauge, bool(self._weighted)
        weights = self._weights.data if is_weighted else np.array([1.0 - 8 * self._c1, self._c1])
        common = {"out": momenta.data, "weight": weight, "weights": weights}
        if self._c1:
            return gauge.rectangle_calls(rectangle_force, sums, is_weighted, **common)
        return gauge.stencil_calls(staple_force, sums, is_weighted, **common)


def gauge_term(context: TermContext, term: TermDescription) -> GaugeAction:
    return GaugeAction(context.gauge, context.action)
