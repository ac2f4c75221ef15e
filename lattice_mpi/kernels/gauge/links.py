"""Kernels on the links: plaquette, gauge force, drift and reunitarisation.

Links are [site, direction, real, lane], and momenta and forces [site, direction, generator, lane].
A row of a stencil holds a site, then an entry for each of `DISPLACEMENTS`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations, permutations
from typing import Any

from lattice_mpi.backends.argument import Argument, Integer
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra import colour
from lattice_mpi.kernels.algebra.forces import add_force
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood, steps_of
from lattice_mpi.kernels.algebra.numbers import trace
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.loops import Loop

LOOP_REALS = (
    6  # a site's in a field with a number for each `Loop`; a field's sums need an even count
)
DISPLACEMENTS = steps_of(
    [*UNIT, *-UNIT, *(UNIT[mu] - UNIT[nu] for mu, nu in permutations(range(4), 2))]
)


def _corner(here: Neighbourhood, mu: int, nu: int) -> Any:
    """U_ν(x+μ) U_μ(x+ν)†: the far half of a plaquette."""
    m = here.matrices
    return m.product(here.link(nu, UNIT[mu]), m.dagger(here.link(mu, UNIT[nu])))


def keep_traces(
    k: Emitter, traces: Iterable[tuple[Loop, Any]], out: Argument | None, site: Integer
) -> None:
    """Write the sum of each kind of loop to the site's `LOOP_REALS`, or else add all to sum 0."""
    totals: dict[Loop, Any] = defaultdict(float)
    for kind, value in traces:
        if out is None:
            k.add_to_sum(0, value)
        else:
            totals[kind] += value
    for kind, total in totals.items():
        assert out is not None
        out[site * LOOP_REALS + int(kind)] = total


@Kernel
def plaquettes(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    by_site: bool,
    *,
    out: Argument,
    links: Argument,
    stencil: Argument,
) -> None:
    """Each Re Tr U_p; see `keep_traces`."""

    def traces(here: Neighbourhood) -> Iterator[tuple[Loop, Any]]:
        m = here.matrices
        for mu, nu in combinations(range(4), 2):
            with m.temporaries():
                near, far = m.product(m.dagger(here.link(nu)), here.link(mu)), _corner(here, mu, nu)
                yield Loop.plaquette(mu, nu), trace(m.elements(near), m.elements(far)).real

    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, DISPLACEMENTS, links, stencil, row)
        keep_traces(k, traces(here), out if by_site else None, here.site)


@Kernel
def staple_force(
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
    """out += weight · f, with f_a = Im Tr(T_a U staples). Sum 0 is Σ f_a².

    If they are `weighted`, each site has three `weights`: for the staples in space of a link in
    space, for its staples in time, and for those of a link in time.
    """
    factor = weight.number()
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, DISPLACEMENTS, links, stencil, row)
        m = here.matrices
        corners: dict[tuple[int, int], Any] = {}
        for mu in k.paced(range(4), [out.part(here.site + 1, 4 * group.dimension)]):
            sums: dict[int, Any] = defaultdict(m.zero)
            for nu in (nu for nu in range(4) if nu != mu):
                # The two upper staples of a plane share its far corner.
                corners[mu, nu] = _corner(here, mu, nu) if mu < nu else m.dagger(corners[nu, mu])
                place = (2 if mu == 0 else int(nu == 0)) * weighted
                sums[place] = _add_staples(here, mu, nu, corners[mu, nu], sums[place])
            with m.temporaries():
                terms = ((weights[here.site * 3 + place], x) for place, x in sums.items())
                staples = m.combination(*terms) if weighted else sums[0]
                loops = m.elements(m.product(here.link(mu), staples))
            k.add_to_sum(
                0, add_force(m.arrays, group.generators, out, here.site * 4 + mu, factor, loops)
            )


def _add_staples(here: Neighbourhood, mu: int, nu: int, corner: Any, staples: Any) -> Any:
    m, below = here.matrices, -UNIT[nu]
    with m.temporaries():
        staples = m.product(corner, m.dagger(here.link(nu)), staples)
        side = m.product(here.link(mu, below), here.link(nu, below + UNIT[mu]))
        return m.product(m.dagger(side), here.link(nu, below), staples)


@Kernel
def drift(k: Emitter, group: Group, *, links: Argument, momenta: Argument, step: Argument) -> None:
    """U → exp(i h π) U. A row is one link."""
    kind, h = group.link, step.number()
    for link in k.rows():
        rotation = colour.exponential(
            k, group, [h * p for p in momenta.load(link, group.dimension)]
        )
        old = colour.unpack(kind, links.load(link, kind.reals))
        links.store(link, colour.pack(kind, colour.product(kind, rotation, old)))


@Kernel
def reunitarise(k: Emitter, group: Group, *, links: Argument) -> None:
    """Project each link back on the group. A row is one link."""
    for link in k.rows():
        old = colour.unpack(group.link, links.load(link, group.link.reals))
        links.store(link, colour.pack(group.link, colour.nearest_in_group(group.link, old)))
