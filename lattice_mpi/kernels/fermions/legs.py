"""One leg of the Wilson hop: the half spinor that a neighbour sends, and the link that moves it.

R is the link in the matter's representation, times -½ and the boundary's sign. It is stored as
[direction, site, real, lane], in one array for the sites written (`here`) and one for the sites
read (`there`). `stride` is the distance between directions, in sites. With `short`, R and the halo
are in `fixed_point`. A row of `neighbours` holds a site, then an entry for each of `LEGS`.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lattice_mpi.backends.emitter import GHOST, LOOKAHEAD, Argument, Emitter, Integer
from lattice_mpi.backends.vector import dot, from_reals, matmul, to_reals
from lattice_mpi.kernels.algebra import colour, fixed_point, spin
from lattice_mpi.theory.representations import Representation

LEGS = [(mu, step) for mu in range(4) for step in (1, -1)]
COLUMNS = 1 + len(LEGS)

# Inner products ⟨a, b⟩ to take on the way; a and b are "out", "diagonal" or "other".
Products = tuple[tuple[str, str], ...]
Spins = tuple[int, ...]
_HALF = (0, 1)


def link_words(matter: Representation, short: bool) -> int:
    return fixed_point.words(matter.link.reals) if short else matter.link.reals


def ghost_words(matter: Representation, short: bool) -> int:
    """Those of a halo slot, which holds half a spinor."""
    reals = matter.spinor_reals // 2
    return fixed_point.scaled_words(reals) if short else reals


def spinor_at(matter: Representation, field: Argument, site: Integer) -> np.ndarray:
    return from_reals(field.load(site, matter.spinor_reals), 4)


def load_rows(
    matter: Representation, field: Argument, first: Integer | int, spins: Spins
) -> np.ndarray:
    """Some colour vectors of a field, counted from its `first`."""
    reals = [real for s in spins for real in field.load(first + s, 2 * matter.dimension)]
    return from_reals(reals, len(spins))


def store_rows(
    field: Argument, first: Integer | int, spins: Spins, rows: np.ndarray, streaming: bool = False
) -> None:
    for s, colours in zip(spins, rows, strict=True):
        field.store(first + s, to_reals(colours), streaming)


def leg_entry(neighbours: Argument, row: Integer, mu: int, step: int) -> Integer:
    return neighbours.entry(row * COLUMNS + 1 + LEGS.index((mu, step)))


@dataclass
class Source:
    """The spinor field that a hop reads."""

    k: Emitter
    matter: Representation
    lane_bits: tuple[int, ...]
    psi: Argument
    links_there: Argument
    stride: Integer
    ghosts: Argument
    short: bool = False

    @property
    def link_words(self) -> int:
        return link_words(self.matter, self.short)

    def link(self, links: Argument, index: Integer) -> np.ndarray:
        """R, but for the factor of `rescaled`."""
        kind, place = self.matter.link, links.at(index, self.link_words)
        reals = fixed_point.load(place, kind.reals) if self.short else place.load(0, kind.reals)
        return colour.unpack(kind, reals)

    def rescaled(self, rows: np.ndarray) -> np.ndarray:
        return rows * (fixed_point.LINK_BOUND / fixed_point.GAIN) if self.short else rows

    def prefetch(self, mu: int, step: int, entry: Integer) -> None:
        """Ask for what this leg will read a few rows on. Neighbours in y and z are in the cache."""
        ahead = entry.site + LOOKAHEAD
        if mu < 2:
            self.psi.prefetch(ahead, self.matter.spinor_reals)
        if step < 0:
            self.links_there.prefetch(self.stride * mu + ahead, self.link_words)

    def sent(
        self, mu: int, step: int, entry: Integer, spins: Spins = _HALF, site: Integer | None = None
    ) -> list[Any]:
        """The half spinor that leaves the neighbour; the owner of a link applies it.

        `site` is the neighbour's, where the entry is not.
        """
        half = spin.project(spinor_at(self.matter, self.psi, entry.site), mu, -step)[list(spins)]
        if step < 0:
            link = self.link(self.links_there, self.stride * mu + (site or entry.site))
            half = matmul(half, link.conj())
        return self.k.in_our_lanes(to_reals(half), entry, self.lane_bits[mu])

    def store_ghost(self, slot: Integer, reals: list[Any]) -> None:
        if self.short:
            fixed_point.store_scaled(self.ghosts.at(slot, ghost_words(self.matter, True)), reals)
        else:
            self.ghosts.store(slot, reals)

    def ghost(self, slot: Integer, spins: Spins) -> list[Any]:
        """The reals of some consecutive spins."""
        if not self.short:
            return to_reals(load_rows(self.matter, self.ghosts, slot * 2, spins))
        place, each = (
            self.ghosts.at(slot, ghost_words(self.matter, True)),
            2 * self.matter.dimension,
        )
        reals, scale = fixed_point.load_scaled(place, each * len(spins), each * spins[0])
        return [real * scale for real in reals]

    def transported(
        self,
        mu: int,
        step: int,
        entry: Integer,
        link: Any,
        spins: Spins = _HALF,
        site: Integer | None = None,
    ) -> np.ndarray:
        """That half spinor at our site, from this rank or the halo. `link()` gives R_μ(x)."""
        from_halo = partial(self.ghost, entry.site, spins)
        from_here = partial(self.sent, mu, step, entry, spins, site)
        half = from_reals(self.k.choose(entry.has(GHOST), from_halo, from_here), len(spins))
        return matmul(half, link().T) if step > 0 else half


def add_products(k: Emitter, products: Products, spinors: dict[str, np.ndarray]) -> None:
    """Add the real and the imaginary part of product i to the sums 2i and 2i+1."""
    for index, (left, right) in enumerate(products):
        # One chain a spin, so that the multiply-adds do not wait for each other.
        inner = sum(map(dot, spinors[left].conj(), spinors[right]))
        k.add_to_sum(2 * index, inner.real)
        if left != right:
            k.add_to_sum(2 * index + 1, inner.imag)
