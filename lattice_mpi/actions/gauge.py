"""Wilson's gauge action, S = 6Vβ(1 - P). Every method is collective."""

import numpy as np

from lattice_mpi.actions.context import TermContext
from lattice_mpi.errors import InputError
from lattice_mpi.kernels.gauge import staple_force
from lattice_mpi.kernels.program import Call, Program
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.theory.terms import GAUGE_FORCE, TermDescription


class GaugeAction:
    """The force is `coupling` times the f of `kernels.gauge.staple_force`."""

    name = GAUGE_FORCE

    def __init__(self, gauge: GaugeField, beta: float) -> None:
        self._gauge, self._beta = gauge, beta
        self.coupling = -2 * beta / gauge.group.colours

    def refresh(self, noise: Noise) -> float:
        return self.value()

    def value(self) -> float:
        return 6 * self._gauge.lattice.grid.volume * self._beta * (1 - self._gauge.plaquette())

    def force(self, out: Field) -> None:
        out.assign()
        unused = Sums(self._gauge.lattice.network)
        Program(self.kick_calls(out, np.array([self.coupling]), unused))()

    def kick_calls(self, momenta: Field, weight: np.ndarray, sums: Sums) -> list[Call]:
        """momenta += weight[0] · f in one pass, adding this rank's Σ f_a² to `sums.local`."""
        return self._gauge.stencil_calls(staple_force, sums, out=momenta.data, weight=weight)


def gauge_term(context: TermContext, term: TermDescription) -> GaugeAction:
    if context.action.c1:
        raise InputError("action.c1: rectangles are not supported")
    return GaugeAction(context.gauge, dict(term.parameters)["beta"])
