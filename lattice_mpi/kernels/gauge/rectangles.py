"""Kernels on loops of 2×1 links: their sum, and the force of an action that has them.

Fields are as in `kernels.gauge.links`. A row of a stencil holds a site, then an entry for each of
`RECTANGLE_STEPS`.
"""

from functools import reduce
from itertools import permutations, product
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra import colour
from lattice_mpi.kernels.algebra.forces import add_force
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood, steps_of
from lattice_mpi.theory.groups import Group

# Where the links of the rectangles through U_μ(x) start, in steps along μ and along ν.
_IN_A_PLANE = [(1, 0), (-1, 0), (2, 0), (-2, 0), (1, 1), (1, -1), (-1, -1), (2, -1), (1, -2)]
RECTANGLE_STEPS = steps_of(
    along * UNIT[mu] + across * UNIT[nu]
    for along, across in _IN_A_PLANE
    for mu, nu in permutations(range(4), 2)
)
_HERE = np.zeros(4, dtype=int)


@Kernel
def rectangles(
    k: Emitter, group: Group, lane_bits: tuple[int, ...], *, links: Argument, stencil: Argument
) -> None:
    """Sum 0 is Σ Re Tr U over the twelve rectangles of each site."""
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, RECTANGLE_STEPS, links, stencil, row)
        m = here.matrices
        for mu, nu in permutations(range(4), 2):
            with m.temporaries():
                lower, upper = _path(here, mu, mu, nu), m.dagger(_path(here, nu, mu, mu))
                k.add_to_sum(0, colour.real_trace(group.link, m.elements(lower), m.elements(upper)))


def _path(here: Neighbourhood, *directions: int) -> Any:
    """The product of the links on a walk forwards from x."""
    starts = np.cumsum([_HERE, *UNIT[list(directions[:-1])]], axis=0)
    return reduce(here.matrices.product, map(here.link, directions, starts))


@Kernel
def rectangle_force(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    links: Argument,
    stencil: Argument,
    weight: Argument,
    coefficients: Argument,
) -> None:
    """out += weight · f, with f_a = Im Tr(T_a U C†). Sum 0 is Σ f_a².

    C sums the paths that close U to a plaquette, times c0, and to a rectangle, times c1.
    `coefficients` holds c0 and c1.
    """
    factor, c0, c1 = weight.number(), coefficients.number(0), coefficients.number(1)
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, RECTANGLE_STEPS, links, stencil, row)
        m = here.matrices
        for mu in range(4):
            with m.temporaries():
                detours = _detours(here, mu, c0, c1)
                loops = m.elements(m.product(here.link(mu), m.dagger(detours)))
            k.add_to_sum(
                0, add_force(m.arrays, group.generators, out, here.site * 4 + mu, factor, loops)
            )


def _detours(here: Neighbourhood, mu: int, c0: Any, c1: Any) -> Any:
    """C, the paths from x to x + μ. On each of the link's six sides they are

    ```text
                                    ┌──┐
        ┌──┬──┐    ┌──┬──┐   ┌──┐   │  │
        └──x  ·    x  ·──┘   x  ·   x  ·
         behind     ahead       beside
    ```

    All six `behind` start with one link and all six `ahead` end with one, which is applied last.
    """
    m, forward = here.matrices, UNIT[mu]
    behind, ahead, beside = m.zero(), m.zero(), m.zero()
    for nu, sign in product((nu for nu in range(4) if nu != mu), (1, -1)):
        with m.temporaries():
            side = sign * UNIT[nu]
            up, top = here.leg(nu, sign, _HERE), here.link(mu, side)
            down = m.dagger(here.leg(nu, sign, forward))

            early = m.product(here.leg(nu, sign, -forward), here.link(mu, side - forward))
            behind = m.product(m.product(early, top), down, behind)

            late = m.product(m.product(up, top), here.link(mu, side + forward))
            ahead = m.product(late, m.dagger(here.leg(nu, sign, 2 * forward)), ahead)

            tall = m.product(here.leg(nu, sign, side), here.link(mu, 2 * side))
            tall = m.product(tall, m.dagger(here.leg(nu, sign, side + forward)))
            beside = m.product(m.product(up, m.combination((c0, top), (c1, tall))), down, beside)
    long = m.product(m.dagger(here.link(mu, -forward)), behind)
    long = m.product(ahead, m.dagger(here.link(mu, forward)), long)
    return m.combination((1.0, beside), (c1, long))
