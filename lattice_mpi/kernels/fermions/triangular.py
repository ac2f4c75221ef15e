"""Triangular solves with a part of the hop, by substitution.

The part is a table whose other legs are `ABSENT`. Its rows come in an order in which all that a row
reads of ψ has been written before. `legs` describes the other arguments; the fields and the
links are on all sites.

A row begins as in `legs`, but its entries are places in ψ, which need not be sites. Then
come the row's own place, its parity, and the site behind it in each direction.
"""

from functools import partial

import numpy as np

from lattice_mpi.backends.emitter import ABSENT, Argument, Emitter, Integer
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Complex, from_reals, to_reals
from lattice_mpi.kernels.algebra import spin
from lattice_mpi.kernels.fermions import legs
from lattice_mpi.kernels.fermions.legs import LEGS, Products, Source, Spins, load_rows, store_rows
from lattice_mpi.kernels.fermions.site_matrix import SiteMatrix
from lattice_mpi.theory.representations import Representation

ROWS_AHEAD = 3  # between a prefetch and its use; a table ends with so many spare rows
_SITE = 0
_PLACE, _PARITY, _BEHIND = range(legs.COLUMNS, legs.COLUMNS + 3)
_COLUMNS = _BEHIND + 4


class _PresentLegs:
    """`factor` times the sum over a row's legs.

    The other arguments guide the prefetches: most legs have the `usual` step, and the spinors in
    `upcoming` will be wanted at the row's site.
    """

    def __init__(
        self,
        source: Source,
        neighbours: Argument,
        factor: Argument,
        usual: int,
        upcoming: list[Argument],
    ) -> None:
        self._source, self._neighbours = source, neighbours
        self._usual, self._upcoming = usual, upcoming
        self._total = source.k.stack(source.matter.spinor_reals)
        self._factor = source.rescaled(np.array([Complex(factor.number())]))

    def cell(self, row: Integer, column: int) -> Integer:
        return self._neighbours.entry(row * _COLUMNS + column)

    def add_up(self, row: Integer, matrix: SiteMatrix | None = None) -> None:
        """The next blocks of `matrix` are prefetched on the way."""
        k, matter = self._source.k, self._source.matter
        self._total.store(0, [0.0] * matter.spinor_reals)
        for mu, step in LEGS:
            if step > 0:
                self._prefetch(row + ROWS_AHEAD, mu)
            elif matrix:
                following = matrix.blocks.at(self.cell(row, _SITE) + 1, matrix.site_words)
                following.prefetch(mu, -(-matrix.site_words // 4))
            with k.when(self._entry(row, mu, step).differs_from(ABSENT)):
                if matter.dimension <= 2:  # whose spinor about fits in the registers
                    self._add(row, mu, step, (0, 1))
                else:
                    for upper in (0, 1):
                        self._add(row, mu, step, (upper,))
                        k.settle(self._total)

    def added_to(self, start: np.ndarray, part: Integer | int) -> np.ndarray:
        """`start` plus one part of the last sum, of equal size."""
        total = from_reals(self._total.load(part, 2 * start.size), len(start))
        return start + total * self._factor

    def _entry(self, row: Integer, mu: int, step: int) -> Integer:
        return self.cell(row, 1 + LEGS.index((mu, step)))

    def _link_owner(self, row: Integer, mu: int, step: int) -> Integer:
        return self.cell(row, _SITE if step > 0 else _BEHIND + mu)

    def _add(self, row: Integer, mu: int, step: int, spins: Spins) -> None:
        source, owner = self._source, self._link_owner(row, mu, step)
        link = partial(source.link, source.links_there, source.stride * mu + owner)
        half = source.transported(mu, step, self._entry(row, mu, step), link, spins, owner)
        for upper, colours in zip(spins, half, strict=True):
            lower, factor = spin.partner(mu, upper)
            old = load_rows(source.matter, self._total, 0, (upper, lower))
            new = old + np.array([colours, colours * (-step * factor)])
            store_rows(self._total, 0, (upper, lower), new)

    def _prefetch(self, row: Integer, mu: int) -> None:
        """A quarter of what this row will read, since a burst of prefetches would stall."""
        source, owner = self._source, self._link_owner(row, mu, self._usual)
        backwards = self._usual > 0
        quarter = 3 - mu if backwards else mu
        source.links_there.prefetch(source.stride * mu + owner, source.link_words, backwards)
        spinors = [(field, self.cell(row, _SITE)) for field in self._upcoming]
        for field, place in [*spinors, (source.psi, self._entry(row, 0, self._usual).site)]:
            field.prefetch(place * 4 + quarter, source.matter.spinor_reals // 4, backwards)


@Kernel
def substitute(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,
    *,
    psi: Argument,
    source: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_there: Argument,
    stride: Argument,
    factor: Argument,
) -> None:
    """ψ = source + factor · Hop ψ, where a place is a site. The source may be ψ itself."""
    known = Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    hop = _PresentLegs(known, neighbours, factor, 1, [source, psi])
    for row in k.rows():
        hop.add_up(row)
        site = hop.cell(row, _SITE)
        for index in range(4):
            own = load_rows(matter, source, site * 4, (index,))
            store_rows(psi, site * 4, (index,), hop.added_to(own, index))


@Kernel
def substitute_and_subtract(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,
    count: int | None,
    products: Products,
    *,
    out: Argument,
    psi: Argument,
    source: Argument,
    other: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_there: Argument,
    stride: Argument,
    factor: Argument,
    matrices: Argument,
) -> None:
    """ψ = M out - source + factor · Hop ψ, and then out -= ψ. The products are those of `hop`.

    M is a `SiteMatrix` of `count` blocks; with None, it is one real number on all sites. `matrices`
    holds the addresses of its blocks, counted from site 0, and of its factors, for each parity.
    """
    known = Source(k, matter, lane_bits, psi, links_there, stride, ghosts, short)
    hop = _PresentLegs(known, neighbours, factor, -1, [source, out] + [other] * bool(products))
    number, size = Complex(matrices.address(1).number()), 2 * matter.dimension
    parts = 1 if count is None and matter.dimension <= 2 else 2  # a site, or its chiralities
    for row in k.rows():
        site, place, parity = (hop.cell(row, column) for column in (_SITE, _PLACE, _PARITY))
        blocks, factors = (matrices.address(parity * 2 + which) for which in (0, 1))
        matrix = SiteMatrix(size, count or 0, short, blocks, factors)
        hop.add_up(row, matrix)
        for part in k.count_to(parts):
            here, reals = site * parts + part, matter.spinor_reals // parts
            own, old, others = (
                from_reals(field.load(here, reals), 2 // parts) for field in (source, out, other)
            )
            start = hop.added_to(-own, part)
            solved = start + old * number if count is None else matrix.times(here, old, start)
            psi.store(place * parts + part, to_reals(solved))
            out.store(here, to_reals(result := old - solved))
            legs.add_products(k, products, {"out": result, "diagonal": own, "other": others})
