"""Between spinors and their coefficients in a basis that is cut into blocks.

An *aggregate* is one chirality on one block of sites. Each has `vectors` basis vectors, with `size`
components a site. The `basis` is `packed`, as [site, chirality, vector, component], and the
coefficients are complex [block, chirality, vector]. Of the vectors, a call uses the first `count`.

The sites of a block are a stretch of the table `members`. Its row in `spans` is (start, length).
"""

from collections.abc import Iterator

import numpy as np

from lattice_mpi.backends.argument import Argument, Integer
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import BlockKernel, Kernel
from lattice_mpi.kernels.algebra import packed
from lattice_mpi.kernels.algebra.numbers import TINY, Complex, dot, from_reals, to_reals


def _sites(k: Emitter, block: Integer, members: Argument, spans: Argument) -> Iterator[Integer]:
    start = spans.entry(block * 2)
    for offset in k.count_to(spans.entry(block * 2 + 1)):
        yield members.entry(start + offset)


def _components(psi: Argument, site: Integer, chirality: Integer, size: int) -> np.ndarray:
    return from_reals(psi.load(site * 2 + chirality, 2 * size), 1)[0]


@BlockKernel
def restrict(
    k: Emitter,
    size: int,
    *,
    coefficients: Argument,
    psi: Argument,
    basis: Argument,
    vectors: Argument,
    count: Argument,
    members: Argument,
    spans: Argument,
) -> None:
    """coefficients += P† ψ, from the sites that are members."""
    for block in k.rows():
        for site in _sites(k, block, members, spans):
            for chirality in k.count_to(2):
                own = _components(psi, site, chirality, size)
                for vector in k.count_to(count):
                    column = packed.load(basis, (site * 2 + chirality) * vectors + vector, size)
                    place = (block * 2 + chirality) * vectors + vector
                    total = dot(column.conj(), own, Complex(*coefficients.load(place, 2)))
                    coefficients.store(place, [total.real, total.imag])


@Kernel
def prolong(
    k: Emitter,
    size: int,
    subtract: bool,
    *,
    psi: Argument,
    coefficients: Argument,
    basis: Argument,
    vectors: Argument,
    count: Argument,
    blocks: Argument,
) -> None:
    """ψ = P coefficients, or ψ -= P coefficients. The table `blocks` has each site's."""
    for site in k.rows():
        block = blocks.entry(site)
        for chirality in k.count_to(2):
            row = site * 2 + chirality
            total = k.variable(psi.load(row, 2 * size) if subtract else [0.0] * (2 * size))
            for vector in k.count_to(count):
                weight = Complex(*coefficients.load((block * 2 + chirality) * vectors + vector, 2))
                weight = -weight if subtract else weight
                column = packed.load(basis, row * vectors + vector, size)
                pairs = zip(from_reals(total.get(), 1)[0], column, strict=True)
                total.set(to_reals(np.array([t.plus_product(weight, x) for t, x in pairs])))
            psi.store(row, total.get())


@BlockKernel
def store_normalised(
    k: Emitter,
    size: int,
    *,
    basis: Argument,
    coefficients: Argument,
    psi: Argument,
    vectors: Argument,
    members: Argument,
    spans: Argument,
) -> None:
    """Make ψ the first vector of `basis`, with norm 1 on each aggregate. Set its coefficient."""
    for block in k.rows():
        for chirality in k.count_to(2):
            norm = k.variable([TINY])
            for site in _sites(k, block, members, spans):
                own = _components(psi, site, chirality, size)
                norm.set([norm.get()[0] + dot(own.conj(), own).real])
            inverse = norm.get()[0].inverse_sqrt()
            coefficients.store((block * 2 + chirality) * vectors, [norm.get()[0] * inverse, 0.0])
            for site in _sites(k, block, members, spans):
                own = _components(psi, site, chirality, size)
                packed.store(basis, (site * 2 + chirality) * vectors, own * Complex(inverse))
