"""The Wilson hop, its halo and its derivative.

    (Hop ψ)(x) = Σ_μ (1 - γ_μ) R_μ(x) ψ(x+μ) + (1 + γ_μ) R_μ(x-μ)† ψ(x-μ)

R is the link in the matter's representation, times -½ and the boundary's sign. It is stored as
[direction, site, real, lane], in one array for the sites written (`here`) and one for the sites
read (`there`), which have the other parity. `stride` is the distance between directions, in sites.
With `short`, R and the halo are in `fixed_point`. A row of `neighbours` holds a site, then an entry
for each of `LEGS`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lattice_mpi.kernels import colour, fixed_point, site_matrix, spin
from lattice_mpi.kernels.emitter import GHOST, LOOKAHEAD, Argument, Emitter, Integer
from lattice_mpi.kernels.kernel import Kernel
from lattice_mpi.kernels.vector import Complex, dagger, dot, from_reals, matmul, to_reals
from lattice_mpi.theory.representations import Representation

LEGS = [(mu, step) for mu in range(4) for step in (1, -1)]
_COLUMNS = 1 + len(LEGS)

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


def _spinor(matter: Representation, field: Argument, site: Integer) -> np.ndarray:
    return from_reals(field.load(site, matter.spinor_reals), 4)


def _rows(
    matter: Representation, field: Argument, first: Integer | int, spins: Spins
) -> np.ndarray:
    """Some colour vectors of a field, counted from its `first`."""
    reals = [real for s in spins for real in field.load(first + s, 2 * matter.dimension)]
    return from_reals(reals, len(spins))


def _store_rows(
    field: Argument, first: Integer | int, spins: Spins, rows: np.ndarray, streaming: bool = False
) -> None:
    for s, colours in zip(spins, rows, strict=True):
        field.store(first + s, to_reals(colours), streaming)


def _entry(neighbours: Argument, row: Integer, mu: int, step: int) -> Integer:
    return neighbours.entry(row * _COLUMNS + 1 + LEGS.index((mu, step)))


@dataclass
class _Source:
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

    def sent(self, mu: int, step: int, entry: Integer, spins: Spins = _HALF) -> list[Any]:
        """The half spinor that leaves the neighbour; the owner of a link applies it."""
        half = spin.project(_spinor(self.matter, self.psi, entry.site), mu, -step)[list(spins)]
        if step < 0:
            link = self.link(self.links_there, self.stride * mu + entry.site)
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
            return to_reals(_rows(self.matter, self.ghosts, slot * 2, spins))
        place, each = (
            self.ghosts.at(slot, ghost_words(self.matter, True)),
            2 * self.matter.dimension,
        )
        reals, scale = fixed_point.load_scaled(place, each * len(spins), each * spins[0])
        return [real * scale for real in reals]

    def transported(
        self, mu: int, step: int, entry: Integer, link: Any, spins: Spins = _HALF
    ) -> np.ndarray:
        """That half spinor at our site, from this rank or the halo. `link()` gives R_μ(x)."""
        from_halo = partial(self.ghost, entry.site, spins)
        from_here = partial(self.sent, mu, step, entry, spins)
        half = from_reals(self.k.choose(entry.has(GHOST), from_halo, from_here), len(spins))
        return matmul(half, link().T) if step > 0 else half


@dataclass
class _Legs:
    """The sum over a site's eight legs. Each way to take it yields some spins and their rows.

    `upcoming` are the other spinors that will be wanted at the site, and `blocks` is a further
    field with its reals.
    """

    source: _Source
    neighbours: Argument
    links_here: Argument
    upcoming: list[Argument]
    blocks: tuple[Argument, int] | None = None

    def summed(self, row: Integer, site: Integer) -> Iterator[tuple[Spins, np.ndarray]]:
        way = self.in_registers if self.source.matter.dimension <= 2 else self.on_the_stack
        return way(row, site)

    def _prefetch_blocks(self, site: Integer, eighth: int) -> None:
        if self.blocks:
            field, reals = self.blocks
            share = -(-reals // 8)
            field.at(site + 1, reals).prefetch(eighth, share)

    def in_registers(self, row: Integer, site: Integer) -> Iterator[tuple[Spins, np.ndarray]]:
        """For two colours, whose spinor about fits in the registers."""
        source, matter = self.source, self.source.matter
        result: Any = None
        for column, (mu, step) in enumerate(LEGS, start=1):
            entry, place = _entry(self.neighbours, row, mu, step), source.stride * mu + site
            source.prefetch(mu, step, entry)
            if step > 0:
                self.links_here.prefetch(place + LOOKAHEAD, source.link_words)
            self._prefetch_blocks(site, column - 1)
            # The other fields take a leg each, since a burst of prefetches would stall.
            for field in self.upcoming[column - 5 : column - 4] if mu > 1 else ():
                field.prefetch(site + LOOKAHEAD, matter.spinor_reals)
            link = partial(source.link, self.links_here, place)
            result = spin.expand(source.transported(mu, step, entry, link), mu, -step, result)
        yield (0, 1, 2, 3), source.rescaled(result)

    def on_the_stack(self, row: Integer, site: Integer) -> Iterator[tuple[Spins, np.ndarray]]:
        """For more colours: one spin of two opposite legs at a time, added to a sum in memory."""
        source, matter, k = self.source, self.source.matter, self.source.k
        total = k.stack(matter.spinor_reals)
        for mu, upper in np.ndindex(4, 2):
            self._prefetch_share(row, site, mu, upper)
            link = partial(source.link, self.links_here, source.stride * mu + site)
            arrived = []
            for step in (-1, 1):
                k.settle(total)
                entry = _entry(self.neighbours, row, mu, step)
                arrived.append(source.transported(mu, step, entry, link, (upper,))[0])
            (backward, forward), (lower, factor) = arrived, spin.partner(mu, upper)
            spins, rows = (
                (upper, lower),
                np.array([backward + forward, (backward - forward) * factor]),
            )
            if mu > 0:
                rows = rows + _rows(matter, total, 0, spins)
            if mu == 3:
                yield spins, source.rescaled(rows)
            else:
                _store_rows(total, 0, spins, rows)

    def _prefetch_share(self, row: Integer, site: Integer, mu: int, part: int) -> None:
        """One of eight shares of what the next site reads. These sites are slow enough for that."""
        source, matter = self.source, self.source.matter
        behind, later = (_entry(self.neighbours, row, *leg).site for leg in ((mu, -1), (0, 1)))
        links, owner = (source.links_there, behind) if part else (self.links_here, site)
        links.prefetch(source.stride * mu + owner + 1, source.link_words)
        self._prefetch_blocks(site, 2 * mu + part)
        spinors = [(source.psi, later), *((field, site) for field in self.upcoming)]
        for field, place in spinors[mu : mu + 1]:
            field.prefetch((place + 1) * 2 + part, matter.spinor_reals // 2)


def add_products(k: Emitter, products: Products, spinors: dict[str, np.ndarray]) -> None:
    """Add the real and the imaginary part of product i to the sums 2i and 2i+1."""
    for index, (left, right) in enumerate(products):
        # One chain a spin, so that the multiply-adds do not wait for each other.
        inner = sum(map(dot, spinors[left].conj(), spinors[right]))
        k.add_to_sum(2 * index, inner.real)
        if left != right:
            k.add_to_sum(2 * index + 1, inner.imag)


@Kernel
def hop(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,
    with_diagonal: bool,
    products: Products,
    streaming: bool,
    *,
    out: Argument,
    psi: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_here: Argument,
    links_there: Argument,
    stride: Argument,
    diagonal: Argument,
    factors: Argument,
    other: Argument,
) -> None:
    """out = Hop ψ, or a · diagonal + b · Hop ψ.

    `factors` holds (a, b) for the upper spins, then for the lower, so it can carry a γ5.
    """
    source = _Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    upcoming = [diagonal] * with_diagonal + [other] * bool(products) + [out] * (not streaming)
    legs = _Legs(source, neighbours, links_here, upcoming)
    for row in k.rows():
        site = neighbours.entry(row * _COLUMNS)
        for spins, result in legs.summed(row, site):
            spinors = {"other": _rows(matter, other, site * 4, spins)}
            if with_diagonal:
                spinors["diagonal"] = _rows(matter, diagonal, site * 4, spins)
                a, b = (
                    np.array([[Complex(factors.number(s // 2 * 2 + i))] for s in spins])
                    for i in (0, 1)
                )
                result = a * spinors["diagonal"] + b * result
            spinors["out"] = result
            _store_rows(out, site * 4, spins, result, streaming)
            add_products(k, products, spinors)
    if streaming:
        k.finish_streaming()


@Kernel
def hop_and_site_term(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,
    count: int,
    add: bool,
    products: Products,
    *,
    out: Argument,
    psi: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_here: Argument,
    links_there: Argument,
    stride: Argument,
    source: Argument,
    other: Argument,
    blocks: Argument,
    factors: Argument,
    old_factor: Argument,
) -> None:
    """`hop`, then `kernels.site.site_term` on its result, which stays in the cache between them.

    With `add`, Hop ψ takes the place of the old `out`, and otherwise that of `source`.
    """
    size = 2 * matter.dimension
    matrix = site_matrix.SiteMatrix(size, count, short, blocks, factors)
    upcoming = [source] * add + [other] * bool(products) + [out]
    neighbour = _Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    legs = _Legs(neighbour, neighbours, links_here, upcoming, (blocks, matrix.site_words))
    hopped = k.stack(matter.spinor_reals)
    for row in k.rows():
        site = neighbours.entry(row * _COLUMNS)
        for spins, result in legs.summed(row, site):
            _store_rows(hopped, 0, spins, result)
        k.settle(hopped)
        for chirality in k.count_to(2):
            place = site * 2 + chirality
            own, others = (from_reals(x.load(place, 2 * size), 1) for x in (source, other))
            arrived = from_reals(hopped.load(chirality, 2 * size), 1)
            start = arrived * Complex(old_factor.number(chirality)) if add else None
            result = matrix.times(place, own if add else arrived, start)
            out.store(place, to_reals(result))
            add_products(k, products, {"out": result, "diagonal": own, "other": others})


@Kernel
def fill_ghosts(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,
    *,
    ghosts: Argument,
    psi: Argument,
    sources: Argument,
    links_there: Argument,
    stride: Argument,
) -> None:
    """Write each halo slot as if this rank's lattice were periodic. A row is (leg, entry).

    The lanes that wrapped around are then just those that the next rank needs in the same slot.
    """
    source = _Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    for slot in k.rows():
        leg, entry = sources.entry(slot * 2), sources.entry(slot * 2 + 1)
        for index, (mu, step) in enumerate(LEGS):
            with k.when(leg.equals(index)):
                source.store_ghost(slot, source.sent(mu, step, entry))


@Kernel
def hop_derivative(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    chi: Argument,
    psi: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_here: Argument,
    links_there: Argument,
    stride: Argument,
    weight: Argument,
) -> None:
    """Add the force of weight · Re χ(x)† γ5 (1 - γ_μ) R_μ(x) ψ(x+μ) on each link that leaves x."""
    source = _Source(k, matter, lane_bits, psi, links_there, stride, ghosts)
    factor = 2 * weight.number()
    for row in k.rows():
        site = neighbours.entry(row * _COLUMNS)
        for mu in range(4):
            entry = _entry(neighbours, row, mu, 1)
            link = partial(source.link, links_here, stride * mu + site)
            source.prefetch(mu, 1, entry)
            links_here.prefetch(stride * mu + site + LOOKAHEAD, matter.link.reals)
            chi.prefetch((site + LOOKAHEAD) * 4 + mu, matter.spinor_reals // 4)
            out.prefetch((site + LOOKAHEAD) * 4 + mu, matter.group.dimension)
            arrived = source.transported(mu, 1, entry, link)
            waiting = spin.project(_spinor(matter, chi, site), mu, 1)
            force = colour.imaginary_traces(matter.generators, matmul(arrived.T, dagger(waiting.T)))
            old = out.load(site * 4 + mu, len(force))
            out.store(site * 4 + mu, [p + factor * f for p, f in zip(old, force, strict=True)])


@Kernel
def represent_links(
    k: Emitter,
    matter: Representation,
    *,
    out: Argument,
    links: Argument,
    signs: Argument,
    stride: Argument,
) -> None:
    """Write R from the gauge field. `signs` is the boundary's sign on each link in time."""
    kind = matter.group.link
    for site in k.rows():
        factor = k.variable([-0.5 * signs.load(site, 1)[0]])
        for mu in k.count_to(4):
            link = colour.represent(
                matter, colour.unpack(kind, links.load(site * 4 + mu, kind.reals))
            )
            scaled = [factor.get()[0] * real for real in colour.pack(matter.link, link)]
            out.store(stride * mu + site, scaled)
            factor.set([-0.5])
