"""The chain rule through one stout step (Morningstar and Peardon, hep-lat/0311018), for any group.

The step is V = exp(A) U, with A = iX = ρZ. Under U → exp(iε) U it moves by V → exp(iε') V, where

    ε' = exp(A) ε exp(-A) + ∫₀¹ ds exp(sA) δX exp(-sA)

So a force F' on V, with δS = -Σ Tr(ε' F'), gives

    δS = -Σ Tr(ε exp(-A) F' exp(A)) - Σ Tr(δX Λ),      Λ = ∫₀¹ ds exp(-sA) F' exp(sA)

`through_exponential` finds Λ and the first part, and `through_staples` adds the second.
Fields and stencils are as in `kernels.gauge.links`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra import colour
from lattice_mpi.kernels.algebra.forces import add_force
from lattice_mpi.kernels.algebra.matrices import calculator
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood
from lattice_mpi.kernels.gauge.links import DISPLACEMENTS
from lattice_mpi.theory.groups import Group

_NEGLIGIBLE = 2.0**-106  # the square of double precision's rounding error


@Kernel
def through_exponential(
    k: Emitter,
    group: Group,
    *,
    force: Argument,
    tangents: Argument,
    exponents: Argument,
    links: Argument,
) -> None:
    """force → exp(-A) force exp(A), and tangents = iΛU. `exponents` holds X. A row is one link.

    With K F = [F, A], the integral is the series Λ = Σ Kⁿ F' / (n+1)!, and the rotated force is
    exp(K) F' = F' + K Λ. Nothing is divided by a gap between eigenvalues, so there are no special
    cases. The series runs until its terms no longer count: |K| is at most 12ρ.
    """
    m, size, generators = calculator(k, group.link), group.dimension, group.generators
    for link in k.rows():
        a = m.from_elements(colour.anti_hermitian(generators, exponents.load(link, size)))

        def commutator(components: list[Any], a: Any = a) -> list[Any]:
            """K F. Of two anti-Hermitian matrices, it is twice the anti-Hermitian part of FA."""
            with m.temporaries():
                f = m.from_elements(colour.anti_hermitian(generators, components))
                return [
                    4 * c for c in colour.imaginary_traces(generators, m.elements(m.product(f, a)))
                ]

        smeared = force.load(link, size)
        integral = _series(k, commutator, smeared)
        force.store(link, [f + c for f, c in zip(smeared, commutator(integral), strict=True)])
        turn = m.from_elements(colour.anti_hermitian(generators, integral))
        m.store(tangents, link, m.product(turn, m.load(links, link, link)))


def _series(k: Emitter, operator: Callable[[list[Any]], list[Any]], first: list[Any]) -> list[Any]:
    """Σ operatorⁿ(first) / (n+1)!. A NaN or an overflow ends it too."""
    total, term, order = k.variable(first), k.variable(first), k.variable([1.0])

    def square(components: list[Any]) -> Any:
        return sum(c * c for c in components)

    def still_counts() -> Any:
        return (square(term.get()) - _NEGLIGIBLE * square(total.get())).exceeds(0)

    with k.repeat_while(still_counts):
        order.set([order.get()[0] + 1])
        inverse = (order.get()[0] * order.get()[0]).inverse_sqrt()
        term.set([inverse * c for c in operator(term.get())])
        total.set([t + c for t, c in zip(total.get(), term.get(), strict=True)])
    return total.get()


@dataclass(frozen=True)
class _Moving:
    """A product of links, and its derivative as each link U moves along its tangent."""

    value: Any
    slope: Any


class _MovingLinks:
    """The links around a site with their tangents, multiplied by Leibniz's rule."""

    def __init__(self, here: Neighbourhood, tangents: Argument) -> None:
        self._here, self._m, self._tangents = here, here.matrices, tangents

    def link(self, mu: int, step: np.ndarray | None = None) -> _Moving:
        return _Moving(self._here.link(mu, step), self._here.matrix(self._tangents, mu, 4, step))

    def zero(self) -> _Moving:
        return _Moving(self._m.zero(), self._m.zero())

    def dagger(self, matrix: _Moving) -> _Moving:
        return _Moving(self._m.dagger(matrix.value), self._m.dagger(matrix.slope))

    def product(self, left: _Moving, right: _Moving, start: _Moving | None = None) -> _Moving:
        m, start = self._m, start or self.zero()
        slope = m.product(left.slope, right.value, m.product(left.value, right.slope, start.slope))
        return _Moving(m.product(left.value, right.value, start.value), slope)


@Kernel
def through_staples(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    *,
    force: Argument,
    tangents: Argument,
    links: Argument,
    stencil: Argument,
    weight: Argument,
) -> None:
    """Add the force of -Σ Tr(XΛ) at fixed Λ, for `weight` = -2ρ.

    With B the staples that close U, Σ Tr(XΛ) = ρ Σ Re Tr(iΛ U B). A link occurs there as U, and
    in its neighbours' staples. Those terms are its own plaquettes, with one other link replaced by
    its tangent: they sum to Re Tr(U Ḃ). So the loops of this force are U Ḃ + U B iΛ.
    """
    factor = weight.number()
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, DISPLACEMENTS, links, stencil, row)
        m, moving = here.matrices, _MovingLinks(here, tangents)
        for mu in k.paced(range(4), [force.part(here.site + 1, 4 * group.dimension)]):
            with m.temporaries():
                staples = moving.zero()
                for nu in (nu for nu in range(4) if nu != mu):
                    with m.temporaries():
                        staples = _add_staples(moving, mu, nu, staples)
                own = moving.link(mu)
                turn = m.product(own.slope, m.dagger(own.value))
                closing = m.product(staples.value, turn, staples.slope)
                loops = m.elements(m.product(own.value, closing))
            add_force(m.arrays, group.generators, force, here.site * 4 + mu, factor, loops)


def _add_staples(m: _MovingLinks, mu: int, nu: int, staples: _Moving) -> _Moving:
    corner = m.product(m.link(nu, UNIT[mu]), m.dagger(m.link(mu, UNIT[nu])))
    staples = m.product(corner, m.dagger(m.link(nu)), staples)
    below = -UNIT[nu]
    side = m.product(m.link(mu, below), m.link(nu, below + UNIT[mu]))
    return m.product(m.dagger(side), m.link(nu, below), staples)
