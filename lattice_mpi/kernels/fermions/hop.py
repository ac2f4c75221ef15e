"""The Wilson hop, its halo and its derivative.

    (Hop ψ)(x) = Σ_μ (1 - γ_μ) R_μ(x) ψ(x+μ) + (1 + γ_μ) R_μ(x-μ)† ψ(x-μ)

`legs` describes R, the tables and the arguments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument, Integer, Part
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra import colour, spin
from lattice_mpi.kernels.algebra.arrays import Array, Arrays, arrays_for, is_large
from lattice_mpi.kernels.algebra.forces import add_force
from lattice_mpi.kernels.algebra.numbers import Complex, matmul
from lattice_mpi.kernels.algebra.stored import Stored
from lattice_mpi.kernels.fermions.legs import (
    COLUMNS,
    LEGS,
    Products,
    Source,
    add_products,
    fits_registers,
    leg_entry,
    spinor_at,
)
from lattice_mpi.kernels.fermions.site import apply_to_row
from lattice_mpi.kernels.fermions.site_matrix import SiteMatrix
from lattice_mpi.theory.representations import Representation

# Each of a spinor's parts, as its spins and colours, with the numbers there.
Pieces = Iterator[tuple[tuple[list[int], Any], np.ndarray]]


@dataclass
class _Legs:
    """The sum over a site's eight legs. The kernel also uses the spinor `fields` and `matrix`."""

    source: Source
    neighbours: Argument
    links_here: Argument
    fields: list[Argument]
    matrix: SiteMatrix | None = None

    def summed(self, row: Integer, site: Integer) -> Pieces:
        matter = self.source.matter
        is_whole = fits_registers(self.source.k, matter) or is_large(matter.dimension)
        return (self._by_legs if is_whole else self._by_spins)(row, site)

    def _by_legs(self, row: Integer, site: Integer) -> Pieces:
        source, arrays, colours = self.source, self.source.arrays, self.source.matter.dimension
        total = arrays.zeros(4, colours)
        for mu, step in arrays.paced(LEGS, self._upcoming(row, site)):
            with arrays.temporaries():
                entry = leg_entry(self.neighbours, row, mu, step)
                half = source.transported(mu, step, entry, self.links_here, site)
                for c in arrays.columns(colours):
                    total[:, c] = spin.expand(half[:, c], mu, -step, total[:, c])
        for c in arrays.columns(colours):
            yield ([0, 1, 2, 3], c), source.rescaled(total[:, c])

    def _by_spins(self, row: Integer, site: Integer) -> Pieces:
        """One spin of two opposite legs at a time, added to a sum in memory."""
        source, matter, k = self.source, self.source.matter, self.source.k
        total = spinor_at(matter, k.room(matter.spinor_reals), 0)
        for mu, upper in k.paced(np.ndindex(4, 2), self._upcoming(row, site)):
            arrived, spins = [], range(upper, upper + 1)
            for step in (-1, 1):
                k.settle(total.place)
                entry = leg_entry(self.neighbours, row, mu, step)
                arrived += [*source.transported(mu, step, entry, self.links_here, site, spins)]
            (backward, forward), (lower, factor) = arrived, spin.partner(mu, upper)
            at = [upper, lower], slice(None)
            rows = np.array([backward + forward, (backward - forward) * factor])
            rows = rows + total[at] if mu > 0 else rows
            if mu == 3:
                yield at, source.rescaled(rows)
            else:
                total[at] = rows

    def _upcoming(self, row: Integer, site: Integer) -> list[Part]:
        """What the next site reads, but for the neighbours that the last sites have read."""
        source, reals, parts = self.source, self.source.matter.spinor_reals, []
        for mu, step in LEGS:
            neighbour = leg_entry(self.neighbours, row, mu, step).site
            if (mu, step) == (0, 1) or (mu < 2 and fits_registers(source.k, source.matter)):
                parts.append(source.psi.part(neighbour + 1, reals))
            links, owner = (self.links_here, site) if step > 0 else (source.links_there, neighbour)
            parts.append(source.link_part(links, mu, owner + 1))
        parts += [self.matrix.part(site + 1)] if self.matrix else []
        return parts + [field.part(site + 1, reals) for field in self.fields]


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
    fields = [diagonal] * with_diagonal + [other] * bool(products) + [out] * (not streaming)
    legs, out = (
        _Legs(source, neighbours, links_here, fields),
        out.past_caches() if streaming else out,
    )
    for row in k.rows():
        site = neighbours.entry(row * COLUMNS)
        for at, result in legs.summed(row, site):
            spinors = {"other": spinor_at(matter, other, site)[at]} if products else {}
            if with_diagonal:
                spinors["diagonal"] = spinor_at(matter, diagonal, site)[at]
                a, b = (
                    np.array([[Complex(factors.number(s // 2 * 2 + i))] for s in at[0]])
                    for i in (0, 1)
                )
                result = a * spinors["diagonal"] + b * result
            spinor_at(matter, out, site)[at] = spinors["out"] = result
            add_products(k, products, spinors)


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
    neighbour = Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    matrix = SiteMatrix(neighbour.arrays, 2 * matter.dimension, count, short, blocks, factors)
    fields = [source] * add + [other] * bool(products) + [out]
    legs, hopped = (
        _Legs(neighbour, neighbours, links_here, fields, matrix),
        k.room(matter.spinor_reals),
    )
    for row in k.rows():
        site = neighbours.entry(row * COLUMNS)
        for at, result in legs.summed(row, site):
            spinor_at(matter, hopped, 0)[at] = result
        k.settle(hopped)
        for chirality in k.count_to(2):
            place, arrived = site * 2 + chirality, Stored.of(hopped, chirality, 1, matrix.size)
            own, old = (
                (Stored.of(source, place, 1, matrix.size), arrived) if add else (arrived, None)
            )
            apply_to_row(matrix, place, own, old, old_factor, products, out, source, other)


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
            with k.when(leg.equals(index)), source.arrays.temporaries():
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
    arrays, factor = source.arrays, 2 * weight.number()
    for row in k.rows():
        site = neighbours.entry(row * COLUMNS)
        ahead = [leg_entry(neighbours, row, mu, 1).site for mu in (0, 1)]
        upcoming = [chi.part(site + 1, matter.spinor_reals)]
        upcoming += [psi.part(neighbour + 1, matter.spinor_reals) for neighbour in ahead]
        upcoming += [source.link_part(links_here, mu, site + 1) for mu in range(4)]
        upcoming += [out.part(site + 1, 4 * matter.group.dimension)]
        for mu in arrays.paced(range(4), upcoming):
            with arrays.temporaries():
                arrived = source.transported(
                    mu, 1, leg_entry(neighbours, row, mu, 1), links_here, site
                )
                waiting = source.projected(chi, site, mu, 1)
                # The generators of a real representation are imaginary, so the real part suffices.
                loops = arrays.product(arrived.T, waiting.conj(), matter.link.real)
                add_force(arrays, matter.generators, out, site * 4 + mu, factor, loops)


@Kernel
def represent_links(
    k: Emitter,
    matter: Representation,
    scaled: bool,
    *,
    out: Argument,
    links: Argument,
    factors: Argument,
    stride: Argument,
    spacing: Argument,
) -> None:
    """Write the links in the matter's representation, `spacing` places from site to site.

    If they are `scaled`, each is multiplied by one of `factors`, which are complex if it is phased.
    """
    kind, arrays = matter.group.link, arrays_for(k, matter.dimension)
    for site in k.rows():
        for mu in k.count_to(4):
            link = colour.unpack(kind, links.load(site * 4 + mu, kind.reals))
            scale = Complex(*factors.load(site * 4 + mu, 1 + matter.phased) if scaled else [1.0])
            represented = _represented(arrays, matter, link, scale)
            arrays.store(matter.link, out, stride * mu + site * spacing, represented)


def _represented(arrays: Arrays, matter: Representation, link: np.ndarray, scale: Complex) -> Array:
    """scale · R, where R_ab = Tr(E_a† U E_b V) in the terms of `Representation`."""
    if matter.name == "fundamental":
        return link * scale
    n, size, real = matter.group.colours, matter.dimension, matter.group.link.real
    left, right, every = arrays.new(n, n, real), arrays.new(n, n, real), list(range(n))
    left[:, every], right[:, every] = link, matter.right_factor(link)
    images, result = arrays.new(n * n, size, real), arrays.new(size, size, matter.link.real)
    for i in arrays.indices(n):
        for j in arrays.indices(n):
            row, column = left[[i], :], right[:, [j]]
            for b, tensor in enumerate(matter.basis):
                images[i * n + j, b] = matmul(matmul(row, tensor), column)[0, 0]
    for c in arrays.columns(size):
        result[:, c] = matmul(matter.basis.conj().reshape(size, -1), images[:, c]) * scale
    return result
