"""Kernels on loops of 2×1 links: their sum, and the force of an action that has them.

Fields are as in `kernels.gauge.links`. A row of a stencil holds a site, then an entry for each of
`RECTANGLE_STEPS`.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import permutations, product
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument, Integer
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra import colour
from lattice_mpi.kernels.algebra.forces import add_force
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood, steps_of
from lattice_mpi.kernels.gauge.links import LOOP_REALS, keep_traces
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.loops import RECTANGLES, Loop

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
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    by_site: bool,
    *,
    out: Argument,
    links: Argument,
    stencil: Argument,
) -> None:
    """Re Tr U of the twelve rectangles of each site; see `links.keep_traces`."""

    def traces(here: Neighbourhood) -> Iterator[tuple[Loop, Any]]:
        m = here.matrices
        for mu, nu in permutations(range(4), 2):
            with m.temporaries():
                lower, upper = _path(here, mu, mu, nu), m.dagger(_path(here, nu, mu, mu))
                value = colour.real_trace(group.link, m.elements(lower), m.elements(upper))
                yield Loop.rectangle(mu, nu), value

    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, RECTANGLE_STEPS, links, stencil, row)
        keep_traces(k, traces(here), out if by_site else None, here.site)


def _path(here: Neighbourhood, *directions: int) -> Any:
    """The product of the links on a walk forwards from x."""
    starts = np.cumsum([_HERE, *UNIT[list(directions[:-1])]], axis=0)
    return reduce(here.matrices.product, map(here.link, directions, starts))


@Kernel
def rectangle_force(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    weighted: bool,
    *,
    out: Argument,
    links: Argument,
    stencil: Argument,
    weight: Argument,
    weights: Argument,
) -> None:
    """out += weight · f, with f_a = Im Tr(T_a U C†). Sum 0 is Σ f_a².

    C sums the paths that close U to a plaquette, times c0, and to a rectangle, times c1. `weights`
    holds those two, or if they are `weighted` it is a field with one for each `Loop`.
    """
    factor = weight.number()
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, RECTANGLE_STEPS, links, stencil, row)
        m = here.matrices

        def weight_of(kind: Loop, site: Integer = here.site) -> Any:
            if weighted:
                return weights[site * LOOP_REALS + int(kind)]
            return weights.number(int(RECTANGLES[kind]))

        for mu in range(4):
            with m.temporaries():
                detours = _detours(here, mu, weight_of, weighted)
                loops = m.elements(m.product(here.link(mu), m.dagger(detours)))
            k.add_to_sum(
                0, add_force(m.arrays, group.generators, out, here.site * 4 + mu, factor, loops)
            )


def _detours(here: Neighbourhood, mu: int, weight_of: Callable[[Loop], Any], weighted: bool) -> Any:
    """C, the paths from x to x + μ. On each of the link's six sides they are

    ```text
                                    ┌──┐
        ┌──┬──┐    ┌──┬──┐   ┌──┐   │  │
        └──x  ·    x  ·──┘   x  ·   x  ·
         behind     ahead       beside
    ```

    All six `behind` start with one link and all six `ahead` end with one, which is applied last.
    So is their weight, if it is the same on all sides.
    """
    m, forward = here.matrices, UNIT[mu]
    behind, ahead, beside = m.zero(), m.zero(), m.zero()
    is_even = mu == 0 or not weighted
    for nu, sign in product((nu for nu in range(4) if nu != mu), (1, -1)):
        with m.temporaries():
            side = sign * UNIT[nu]
            up, top = here.leg(nu, sign, _HERE), here.link(mu, side)
            down = m.dagger(here.leg(nu, sign, forward))
            shared = top if is_even else m.combination((weight_of(Loop.rectangle(mu, nu)), top))

            early = m.product(here.leg(nu, sign, -forward), here.link(mu, side - forward))
            behind = m.product(m.product(early, shared), down, behind)

            late = m.product(m.product(up, shared), here.link(mu, side + forward))
            ahead = m.product(late, m.dagger(here.leg(nu, sign, 2 * forward)), ahead)

            tall = m.product(here.leg(nu, sign, side), here.link(mu, 2 * side))
            tall = m.product(tall, m.dagger(here.leg(nu, sign, side + forward)))
            c0, c1 = weight_of(Loop.plaquette(mu, nu)), weight_of(Loop.rectangle(nu, mu))
            beside = m.product(m.product(up, m.combination((c0, top), (c1, tall))), down, beside)
    long = m.product(m.dagger(here.link(mu, -forward)), behind)
    long = m.product(ahead, m.dagger(here.link(mu, forward)), long)
    return m.combination((1.0, beside), (weight_of(Loop.TALL_RECTANGLE) if is_even else 1.0, long))
