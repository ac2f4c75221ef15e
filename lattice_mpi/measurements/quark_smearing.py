"""Gaussian smearing of spinors within time slices. Every call is collective.

Güsken, Nucl. Phys. B Proc. Suppl. 17 (1990) 361. With H the sum over the six spatial neighbours,
each of n steps is ψ → (1 - p) ψ + p H ψ / 6. On unit links that spreads a point to ⟨r²⟩ = n p.
"""

import math

import numpy as np

from lattice_mpi.backends.memory import zero
from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.hopping import HoppingTerm
from lattice_mpi.dirac.operator import PlainOperator
from lattice_mpi.dirac.site import MassTerm
from lattice_mpi.kernels.gauge.links import staple_force
from lattice_mpi.lattice.boundary import by_time
from lattice_mpi.lattice.fields import GAMMA5, Field
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.measurements.subject import Subject
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species

_MOST_MOVED = 0.5  # p; a larger one would turn the sign of the shortest waves
# Rough links would keep a source from spreading, so they get stout steps within the slice first.
LINK_STEPS, LINK_RHO = 10, 0.1


class QuarkSmearing:
    """For the spinors of one representation, on all sites."""

    def __init__(self, subject: Subject, matter: Representation) -> None:
        links, in_space = _smoothed_in_space(subject.gauge), (0.0, 1.0)
        hopping = HoppingTerm(links, matter.name, subject.action.boundary, in_space, mixed=False)
        massless = Species(0.0, matter.name)
        self._operator = PlainOperator(hopping, MassTerm(massless), massless)
        self._operator.prepare()
        self._work = [self._operator.space.zeros() for _ in range(3)]

    def smear(self, spinor: Field, radius: float) -> int:
        """In place, to this root of ⟨r²⟩. Returns the MVMs.

        The γ matrices cancel in D + γ5 D γ5 = 2w - H, so the hop serves as it is.
        """
        operator, (turned, first, second) = self._operator, self._work
        steps = math.ceil(radius**2 / _MOST_MOVED)
        hop = Program(
            operator.application(first, spinor) + operator.application(second, turned, True)
        )
        for _ in range(steps):
            share = radius**2 / steps / 6
            turned.assign((GAMMA5, spinor))
            hop()
            own = 1 - 6 * share + 2 * operator.site.diagonal * share
            spinor.assign((own, spinor), (-share, first), (-share, second))
        return 2 * steps


def _smoothed_in_space(gauge: GaugeField) -> GaugeField:
    links, exponent = GaugeField(gauge.lattice, gauge.group, gauge.links), gauge.algebra.zeros()
    weight = np.array([-2 * LINK_RHO])  # as in `kernels.gauge.smearing`, but in place
    in_space = by_time(gauge.lattice, np.tile([1, 0, 0], (gauge.lattice.grid.extents[0], 1)))
    staples = links.stencil_calls(
        staple_force, None, True, out=exponent.data, weight=weight, weights=in_space.data
    )
    step = [zero(exponent.data), *staples, links.drift_call(exponent, np.ones(1))]
    Program(step * LINK_STEPS)()
    links.moved()
    return links
