"""Kernels on the links: plaquette, gauge force, drift and reunitarisation.

Links are [site, direction, real, lane], and momenta and forces [site, direction, generator, lane].
A row of a stencil holds a site, then an entry for each of `DISPLACEMENTS`.
"""

from itertools import combinations, permutations
from typing import Any

import numpy as np

from lattice_mpi.kernels import colour
from lattice_mpi.kernels.emitter import LOOKAHEAD, Argument, Emitter, Integer
from lattice_mpi.kernels.kernel import Kernel
from lattice_mpi.kernels.matrices import calculator
from lattice_mpi.kernels.vector import trace
from lattice_mpi.theory.groups import Group

_STEP = np.eye(4, dtype=int)
DISPLACEMENTS = [
    tuple(step.tolist())
    for step in (*_STEP, *-_STEP, *(_STEP[mu] - _STEP[nu] for mu, nu in permutations(range(4), 2)))
]


class _Neighbourhood:
    """The links around one row's site, in that site's lanes."""

    def __init__(
        self,
        k: Emitter,
        group: Group,
        lane_bits: tuple[int, ...],
        links: Argument,
        stencil: Argument,
        row: Integer,
    ) -> None:
        self._matrices, self._kind, self._lane_bits = (
            calculator(k, group.link),
            group.link,
            lane_bits,
        )
        self._links, self._stencil = links, stencil
        self._first = row * (1 + len(DISPLACEMENTS))
        self.site = stencil.entry(self._first)

    def prefetch(self, mu: int) -> None:
        """Ask for U_μ where a later row will need it. Neighbours in y and z are in the cache."""
        for column, step in enumerate(DISPLACEMENTS, start=1):
            if not any(step[2:]):
                ahead = self._stencil.entry(self._first + column).site + LOOKAHEAD
                self._links.prefetch(ahead * 4 + mu, self._kind.reals)

    def link(self, mu: int, step: np.ndarray | None = None) -> Any:
        """U_μ(x + step)."""
        if step is None:
            return self._matrices.load(self._links, self.site * 4 + mu, self.site)
        entry = self._stencil.entry(self._first + 1 + DISPLACEMENTS.index(tuple(step)))
        bits = [self._lane_bits[axis] for axis in np.flatnonzero(step)]
        return self._matrices.load(self._links, entry.site * 4 + mu, entry, *bits)

    def corner(self, mu: int, nu: int) -> Any:
        """U_ν(x+μ) U_μ(x+ν)†: the far half of a plaquette."""
        m = self._matrices
        return m.product(self.link(nu, _STEP[mu]), m.dagger(self.link(mu, _STEP[nu])))


@Kernel
def plaquettes(
    k: Emitter, group: Group, lane_bits: tuple[int, ...], *, links: Argument, stencil: Argument
) -> None:
    """Sum 0 is Σ Re Tr U_p."""
    m = calculator(k, group.link)
    for row in k.rows():
        here = _Neighbourhood(k, group, lane_bits, links, stencil, row)
        for mu, nu in combinations(range(4), 2):
            near, far = m.product(m.dagger(here.link(nu)), here.link(mu)), here.corner(mu, nu)
            k.add_to_sum(0, trace(m.elements(near), m.elements(far)).real)


@Kernel
def staple_force(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    links: Argument,
    stencil: Argument,
    weight: Argument,
) -> None:
    """out += weight · f, with f_a = Im Tr(T_a U staples). Sum 0 is Σ f_a²."""
    m, factor = calculator(k, group.link), weight.number()
    for row in k.rows():
        here = _Neighbourhood(k, group, lane_bits, links, stencil, row)
        corners: dict[tuple[int, int], Any] = {}
        for mu in range(4):
            here.prefetch(mu)
            out.prefetch((here.site + LOOKAHEAD) * 4 + mu, group.dimension)
            staples = None
            for nu in (nu for nu in range(4) if nu != mu):
                # The two upper staples of a plane share its far corner.
                corners[mu, nu] = here.corner(mu, nu) if mu < nu else m.dagger(corners[nu, mu])
                staples = m.product(corners[mu, nu], m.dagger(here.link(nu)), staples)
                below = -_STEP[nu]
                side = m.product(here.link(mu, below), here.link(nu, below + _STEP[mu]))
                staples = m.product(m.dagger(side), here.link(nu, below), staples)
            loops = m.elements(m.product(here.link(mu), staples))
            force = colour.imaginary_traces(group.generators, loops)
            old = out.load(here.site * 4 + mu, group.dimension)
            out.store(here.site * 4 + mu, [p + factor * f for p, f in zip(old, force, strict=True)])
            k.add_to_sum(0, sum(f * f for f in force))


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
    """Project each link back on SU(N). A row is one link."""
    for link in k.rows():
        old = colour.unpack(group.link, links.load(link, group.link.reals))
        links.store(link, colour.pack(group.link, colour.nearest_unitary(old)))
