"""The Wilson hop, its halo and its derivative.

    (Hop ψ)(x) = Σ_μ (1 - γ_μ) R_μ(x) ψ(x+μ) + (1 + γ_μ) R_μ(x-μ)† ψ(x-μ)

`legs` describes R, the tables and the arguments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lattice_mpi.backends.emitter import LOOKAHEAD, Argument, Emitter, Integer
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Complex, dagger, from_reals, matmul, to_reals
from lattice_mpi.kernels.algebra import colour, spin
from lattice_mpi.kernels.fermions import site_matrix
from lattice_mpi.kernels.fermions.legs import (
    COLUMNS,
    LEGS,
    Products,
    Source,
    Spins,
    add_products,
    leg_entry,
    load_rows,
    spinor_at,
    store_rows,
)
from lattice_mpi.theory.representations import Representation


@dataclass
class _Legs:
    """The sum over a site's eight legs. Each way to take it yields some spins and their rows.

    `upcoming` are the other spinors that will be wanted at the site, and `blocks` is a further
    field with its reals.
    """

    source: Source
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
            entry, place = leg_entry(self.neighbours, row, mu, step), source.stride * mu + site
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
                entry = leg_entry(self.neighbours, row, mu, step)
                arrived.append(source.transported(mu, step, entry, link, (upper,))[0])
            (backward, forward), (lower, factor) = arrived, spin.partner(mu, upper)
            spins, rows = (
                (upper, lower),
                np.array([backward + forward, (backward - forward) * factor]),
            )
            if mu > 0:
                rows = rows + load_rows(matter, total, 0, spins)
            if mu == 3:
                yield spins, source.rescaled(rows)
            else:
                store_rows(total, 0, spins, rows)

    def _prefetch_share(self, row: Integer, site: Integer, mu: int, part: int) -> None:
        """One of eight shares of what the next site reads. These sites are slow enough for that."""
        source, matter = self.source, self.source.matter
        behind, later = (leg_entry(self.neighbours, row, *leg).site for leg in ((mu, -1), (0, 1)))
        links, owner = (source.links_there, behind) if part else (self.links_here, site)
        links.prefetch(source.stride * mu + owner + 1, source.link_words)
        self._prefetch_blocks(site, 2 * mu + part)
        spinors = [(source.psi, later), *((field, site) for field in self.upcoming)]
        for field, place in spinors[mu : mu + 1]:
            field.prefetch((place + 1) * 2 + part, matter.spinor_reals // 2)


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
    source = Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    upcoming = [diagonal] * with_diagonal + [other] * bool(products) + [out] * (not streaming)
    legs = _Legs(source, neighbours, links_here, upcoming)
    for row in k.rows():
        site = neighbours.entry(row * COLUMNS)
        for spins, result in legs.summed(row, site):
            spinors = {"other": load_rows(matter, other, site * 4, spins)}
            if with_diagonal:
                spinors["diagonal"] = load_rows(matter, diagonal, site * 4, spins)
                a, b = (
                    np.array([[Complex(factors.number(s // 2 * 2 + i))] for s in spins])
                    for i in (0, 1)
                )
                result = a * spinors["diagonal"] + b * result
            spinors["out"] = result
            store_rows(out, site * 4, spins, result, streaming)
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
    """`hop`, then `site.site_term` on its result, which stays in the cache between them.

    With `add`, Hop ψ takes the place of the old `out`, and otherwise that of `source`.
    """
    size = 2 * matter.dimension
    matrix = site_matrix.SiteMatrix(size, count, short, blocks, factors)
    upcoming = [source] * add + [other] * bool(products) + [out]
    neighbour = Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    legs = _Legs(neighbour, neighbours, links_here, upcoming, (blocks, matrix.site_words))
    hopped = k.stack(matter.spinor_reals)
    for row in k.rows():
        site = neighbours.entry(row * COLUMNS)
        for spins, result in legs.summed(row, site):
            store_rows(hopped, 0, spins, result)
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
    source = Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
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
    source = Source(k, matter, lane_bits, psi, links_there, stride, ghosts)
    factor = 2 * weight.number()
    for row in k.rows():
        site = neighbours.entry(row * COLUMNS)
        for mu in range(4):
            entry = leg_entry(neighbours, row, mu, 1)
            link = partial(source.link, links_here, stride * mu + site)
            source.prefetch(mu, 1, entry)
            links_here.prefetch(stride * mu + site + LOOKAHEAD, matter.link.reals)
            chi.prefetch((site + LOOKAHEAD) * 4 + mu, matter.spinor_reals // 4)
            out.prefetch((site + LOOKAHEAD) * 4 + mu, matter.group.dimension)
            arrived = source.transported(mu, 1, entry, link)
            waiting = spin.project(spinor_at(matter, chi, site), mu, 1)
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
