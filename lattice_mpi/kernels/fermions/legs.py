"""One leg of the Wilson hop: the half spinor that a neighbour sends, and the link that moves it.

R is the link in the matter's representation, times -½ and the factor of the boundary and the
anisotropy. It is stored as
[direction, site, real, lane], in one array for the sites written (`here`) and one for the sites
read (`there`). `stride` is the distance between directions, in sites. With `short`, R and the halo
are in `fixed_point`. A row of `neighbours` holds a site, then an entry for each of `LEGS`.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lattice_mpi.backends.argument import GHOST, Argument, Index, Integer, Part
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.kernels.algebra import colour, fixed_point, spin
from lattice_mpi.kernels.algebra.arrays import Array, Arrays, arrays_for
from lattice_mpi.kernels.algebra.numbers import dot, from_reals, to_reals
from lattice_mpi.kernels.algebra.stored import Stored
from lattice_mpi.theory.representations import Representation

LEGS = [(mu, step) for mu in range(4) for step in (1, -1)]
COLUMNS = 1 + len(LEGS)

# Inner products ⟨a, b⟩ to take on the way; a and b are "out", "diagonal" or "other".
Products = tuple[tuple[str, str], ...]
_HALF = range(2)


def link_words(matter: Representation, short: bool) -> int:
    return fixed_point.words(matter.link.reals) if short else matter.link.reals


def ghost_words(matter: Representation, short: bool) -> int:
    """Those of a halo slot, which holds half a spinor."""
    reals = matter.spinor_reals // 2
    return fixed_point.scaled_words(reals) if short else reals


def spinor_at(matter: Representation, field: Argument, site: Index) -> Stored:
    return Stored.of(field, site, 4, matter.dimension)


def fits_registers(k: Emitter, matter: Representation) -> bool:
    """Whether a whole spinor about does. Otherwise a leg is best taken one spin at a time."""
    return matter.spinor_reals <= k.reals_in_registers


def leg_entry(neighbours: Argument, row: Integer, mu: int, step: int) -> Integer:
    return neighbours.entry(row * COLUMNS + 1 + LEGS.index((mu, step)))


@dataclass
class Source:
    """The spinor field that a hop reads. `spins` are rows of a half spinor."""

    k: Emitter
    matter: Representation
    lane_bits: tuple[int, ...]
    psi: Argument
    links_there: Argument
    stride: Integer
    ghosts: Argument
    short: bool = False

    @cached_property
    def arrays(self) -> Arrays:
        return arrays_for(self.k, self.matter.dimension)

    def link_part(self, links: Argument, mu: int, site: Integer) -> Part:
        return links.part(self.stride * mu + site, link_words(self.matter, self.short))

    def link(self, links: Argument, mu: int, site: Integer) -> Array:
        """R_μ(site), but for the factor of `rescaled`."""
        kind, place = self.matter.link, links.at(*self.link_part(links, mu, site)[1:])
        if self.short:
            return colour.unpack(kind, fixed_point.load(place, kind.reals))
        return self.arrays.load(kind, place, 0)

    def rescaled(self, rows: np.ndarray) -> np.ndarray:
        return rows * (fixed_point.LINK_BOUND / fixed_point.GAIN) if self.short else rows

    def projected(
        self, field: Argument, site: Integer, mu: int, sign: int, spins: range = _HALF
    ) -> Array:
        """`spin.project` of a field's spinor."""
        spinor = spinor_at(self.matter, field, site)
        half = self.arrays.new(len(spins), self.matter.dimension)
        for c in self.arrays.columns(self.matter.dimension):
            half[:, c] = spin.project(spinor[:, c], mu, sign)[spins]
        return half

    def sent(
        self, mu: int, step: int, entry: Integer, spins: range = _HALF, site: Integer | None = None
    ) -> Array:
        """The half spinor that leaves the neighbour; the owner of a link applies it.

        `site` is the neighbour's, where the entry is not.
        """
        psi, bits = self.k.towards(self.psi, entry, self.lane_bits[mu])
        half = self.projected(psi, entry.site, mu, -step, spins)
        if step < 0:
            links, _ = self.k.towards(self.links_there, entry, self.lane_bits[mu])
            half = self.arrays.product(half, self.link(links, mu, site or entry.site).conj())
        return self.arrays.in_our_lanes(half, entry, *bits)

    def store_ghost(self, slot: Integer, half: Array) -> None:
        place = self.ghosts.at(slot, ghost_words(self.matter, self.short))
        if self.short:
            fixed_point.store_scaled(place, to_reals(half))
        else:
            self.arrays.assign(Stored.of(place, 0, *half.shape), half)

    def ghost(self, slot: Integer, spins: range) -> Array:
        place = self.ghosts.at(slot, ghost_words(self.matter, self.short))
        if not self.short:
            return Stored.of(place, 0, 2, self.matter.dimension)[spins.start : spins.stop, :]
        each = 2 * self.matter.dimension
        reals, scale = fixed_point.load_scaled(place, each * len(spins), each * spins.start)
        return from_reals([real * scale for real in reals], len(spins))

    def transported(
        self,
        mu: int,
        step: int,
        entry: Integer,
        links_here: Argument,
        site: Integer,
        spins: range = _HALF,
        behind: Integer | None = None,
    ) -> Array:
        """That half spinor at our `site`, from this rank or the halo. For `behind` see `sent`."""
        from_halo = partial(self.ghost, entry.site, spins)
        from_here = partial(self.sent, mu, step, entry, spins, behind)
        half = self.arrays.choose(entry.has(GHOST), from_halo, from_here, len(spins))
        return self.arrays.product(half, self.link(links_here, mu, site).T) if step > 0 else half


def add_products(k: Emitter, products: Products, spinors: dict[str, np.ndarray]) -> None:
    """Add the real and the imaginary part of product i to the sums 2i and 2i+1."""
    for index, (left, right) in enumerate(products):
        # One chain a spin, so that the multiply-adds do not wait for each other.
        inner = sum(map(dot, spinors[left].conj(), spinors[right]))
        k.add_to_sum(2 * index, inner.real)
        if left != right:
            k.add_to_sum(2 * index + 1, inner.imag)
