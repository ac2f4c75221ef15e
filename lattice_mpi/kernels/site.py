"""A site term on a spinor field.

A site term keeps the two chiralities apart. On each it is a number plus Hermitian *blocks* over
(spin, colour). A field of blocks is [site, chirality, block, real, lane], and a block of size n has
n² reals: the diagonal, then the lower triangle by rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_mpi.kernels.emitter import Argument, Emitter, Integer
from lattice_mpi.kernels.hop import Products, add_products
from lattice_mpi.kernels.kernel import Kernel
from lattice_mpi.kernels.vector import Complex, from_reals, matmul, to_reals


def unpack_block(reals: Sequence[Any], size: int) -> np.ndarray:
    block = np.empty((size, size), dtype=object)
    block[np.diag_indices(size)] = [Complex(real) for real in reals[:size]]
    lower = np.tril_indices(size, -1)
    block[lower] = from_reals(reals[size:], 1)[0]
    block.T[lower] = block[lower].conj()
    return block


def pack_block(block: np.ndarray) -> list[Any]:
    lower = block[np.tril_indices(len(block), -1)]
    return [number.real for number in block.diagonal()] + to_reals(lower)


def site_factors(factors: Argument, row: Integer, count: int) -> list[Complex]:
    """The f_j of `site_term`, for the chirality of this row."""
    first = row.parity * (2 + 2 * count)
    return [
        Complex(factors.number(first + 2 * j), factors.number(first + 2 * j + 1))
        for j in range(1 + count)
    ]


@Kernel
def site_term(
    k: Emitter,
    size: int,
    count: int,
    add: bool,
    products: Products,
    *,
    out: Argument,
    source: Argument,
    other: Argument,
    blocks: Argument,
    factors: Argument,
    old_factor: Argument,
) -> None:
    """out = (f_0 + Σ_j f_j block_j) source, and with `add` plus `old_factor` times the old out.

    A row is one chirality of one site, with `size` complex components and `count` blocks.
    `factors` is complex [chirality, 1 + count], and `old_factor` real [chirality]. The products are
    those of `kernels.hop.hop`, with the source as "diagonal".
    """
    for row in k.rows():
        number, *weights = site_factors(factors, row, count)
        psi = from_reals(source.load(row, 2 * size), 1)
        result = psi * number
        if add:
            old = from_reals(out.load(row, 2 * size), 1)
            result = result + old * Complex(old_factor.number(row.parity))
        for j, weight in enumerate(weights):
            block = unpack_block(blocks.load(row * count + j, size * size), size)
            result = result + matmul(psi, block.T) * weight
        out.store(row, to_reals(result))
        others = from_reals(other.load(row, 2 * size), 1)
        add_products(k, products, {"out": result, "diagonal": psi, "other": others})
