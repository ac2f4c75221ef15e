"""One `theory.smearing.Level`, and the chain rule through it, for any group.

Morningstar and Peardon, hep-lat/0311018. A new link is V = exp(A) U, with A = iX = ρZ. Under
U → exp(iε) U it moves by V → exp(iε') V, where

    ε' = exp(A) ε exp(-A) + ∫₀¹ ds exp(sA) δX exp(-sA)

So a force F' on V, with δS = -Σ Tr(ε' F'), gives

    δS = -Σ Tr(ε exp(-A) F' exp(A)) - Σ Tr(δX Λ),      Λ = ∫₀¹ ds exp(-sA) F' exp(sA)

With B the staples that close U, and Ω = U B, the last sum is ρ δ Σ Re Tr(iΛ Ω) at fixed Λ.
`through_exponential` finds Λ and all that acts on U, and `through_staples` what acts on B.

Fields and stencils are as in `kernels.gauge.links`. `links` are the U, and `inputs` the links of
the staples. Each U has so many `copies` among the new links, and `weight` is -2ρ.
"""

from collections.abc import Callable, Iterable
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
from lattice_mpi.theory.smearing import Level, Staples

_NEGLIGIBLE = 2.0**-106  # the square of double precision's rounding error

# Gives a staple's link along μ or across it, at a step from the site.
Links = Callable[[Staples, bool, np.ndarray | None], Any]


def _sum_of_staples(m: Any, link: Links, planes: Iterable[Staples]) -> Any:
    """The paths from x + μ back to x."""
    total = m.zero()
    for plane in planes:
        with m.temporaries():
            ahead, aside = UNIT[plane.mu], UNIT[plane.nu]
            corner = m.product(link(plane, False, ahead), m.dagger(link(plane, True, aside)))
            total = m.product(corner, m.dagger(link(plane, False, None)), total)
            side = m.product(link(plane, True, -aside), link(plane, False, ahead - aside))
            total = m.product(m.dagger(side), link(plane, False, -aside), total)
    return total


def _inputs(here: Neighbourhood, level: Level, inputs: Argument) -> Links:
    return lambda plane, along, step: here.matrix(
        inputs, plane.along if along else plane.across, level.inputs, step
    )


@Kernel
def staple_loops(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    level: Level,
    *,
    loops: Argument,
    links: Argument,
    inputs: Argument,
    stencil: Argument,
) -> None:
    """Write Ω for each new link that has staples."""
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, DISPLACEMENTS, links, stencil, row)
        m = here.matrices
        for owner in k.paced(sorted({x.owner for x in level.staples}), []):
            planes = [plane for plane in level.staples if plane.owner == owner]
            with m.temporaries():
                staples = _sum_of_staples(m, _inputs(here, level, inputs), planes)
                closed = m.product(here.link(planes[0].mu), staples)
                m.store(loops, here.site * level.outputs + owner, closed)


def _exponent(group: Group, loops: Argument, index: Any, weight: Argument) -> list[Any]:
    """The components of X, which are -2ρ Im Tr(T_a Ω)."""
    closed = colour.unpack(group.link, loops.load(index, group.link.reals))
    return [weight.number() * x for x in colour.imaginary_traces(group.generators, closed)]


@Kernel
def smeared_links(
    k: Emitter,
    group: Group,
    *,
    out: Argument,
    links: Argument,
    loops: Argument,
    copies: Argument,
    weight: Argument,
) -> None:
    """Write each V. A row is one U."""
    kind = group.link
    for link in k.rows():
        for copy in k.count_to(copies):
            index = link * copies + copy
            rotation = colour.exponential(k, group, _exponent(group, loops, index, weight))
            thin = colour.unpack(kind, links.load(link, kind.reals))
            out.store(index, colour.pack(kind, colour.product(kind, rotation, thin)))


@Kernel
def through_exponential(
    k: Emitter,
    group: Group,
    *,
    force: Argument,
    tangents: Argument,
    smeared_force: Argument,
    links: Argument,
    loops: Argument,
    copies: Argument,
    weight: Argument,
) -> None:
    """Add the force on U, and write the tangents iΛU. A row is one U.

    With K F = [F, A], the integral is the series Λ = Σ Kⁿ F' / (n+1)!, and the rotated force is
    exp(K) F' = F' + K Λ. Nothing is divided by a gap between eigenvalues, so there are no special
    cases. The series runs until its terms no longer count: |K| is at most 12ρ.
    """
    m, size, generators = calculator(k, group.link), group.dimension, group.generators

    def matrix(components: list[Any]) -> Any:
        return m.from_elements(colour.anti_hermitian(generators, components))

    for link in k.rows():
        for copy in k.count_to(copies):
            index = link * copies + copy
            a = matrix(_exponent(group, loops, index, weight))

            def commutator(components: list[Any], a: Any = a) -> list[Any]:
                """K F. Both are anti-Hermitian, so it is twice the anti-Hermitian part of FA."""
                with m.temporaries():
                    product = m.elements(m.product(matrix(components), a))
                    return [4 * c for c in colour.imaginary_traces(generators, product)]

            smeared = smeared_force.load(index, size)
            integral = _series(k, commutator, smeared)
            parts = zip(force.load(link, size), smeared, commutator(integral), strict=True)
            force.store(link, list(map(sum, parts)))
            turn = matrix(integral)
            m.store(tangents, index, m.product(turn, m.load(links, link, link)))
            closed = m.elements(m.product(m.load(loops, index, link), turn))
            add_force(m.arrays, generators, force, link, weight.number(), closed)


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
    """A product of links, and its derivative as each link moves along its tangent."""

    value: Any
    slope: Any


class _Leibniz:
    """A calculator of `_Moving` products. Of a sum of them it keeps the derivative alone."""

    def __init__(self, matrices: Any) -> None:
        self._m, self.temporaries = matrices, matrices.temporaries

    def zero(self) -> _Moving:
        return _Moving(None, self._m.zero())

    def dagger(self, matrix: _Moving) -> _Moving:
        return _Moving(self._m.dagger(matrix.value), self._m.dagger(matrix.slope))

    def product(self, left: _Moving, right: _Moving, start: _Moving | None = None) -> _Moving:
        m = self._m
        slope = m.product(left.value, right.slope, start and start.slope)
        slope = m.product(left.slope, right.value, slope)
        return _Moving(None if start else m.product(left.value, right.value), slope)


@Kernel
def through_staples(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    level: Level,
    *,
    force: Argument,
    tangents: Argument,
    inputs: Argument,
    stencil: Argument,
    weight: Argument,
) -> None:
    """Add the force on each input W.

    The staples that hold W close to its own plaquettes, with one other link replaced by the tangent
    of the new link there. They sum to Re Tr(W Ḃ).
    """
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, DISPLACEMENTS, inputs, stencil, row)
        m, plain = here.matrices, _inputs(here, level, inputs)

        def moving(
            plane: Staples, along: bool, step: Any, here: Any = here, plain: Links = plain
        ) -> _Moving:
            place = plane.owner if along else plane.neighbour
            tangent = here.matrix(tangents, place, level.outputs, step)
            return _Moving(plain(plane, along, step), tangent)

        upcoming = [force.part(here.site + 1, level.inputs * group.dimension)]
        for place in k.paced(sorted({x.along for x in level.staples}), upcoming):
            planes = [plane for plane in level.staples if plane.along == place]
            with m.temporaries():
                slope = _sum_of_staples(_Leibniz(m), moving, planes).slope
                closed = m.elements(m.product(plain(planes[0], True, None), slope))
            link = here.site * level.inputs + place
            add_force(m.arrays, group.generators, force, link, weight.number(), closed)
