"""The matrix of a site term.

A site term keeps the two chiralities apart. On each it is a number plus Hermitian *blocks* over
(spin, colour). A field of blocks is [site, chirality, block, real, lane], and a block of size n has
n² reals: the diagonal, then the lower triangle by rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_mpi.backends.emitter import Argument, Integer
from lattice_mpi.backends.vector import Complex, Real, from_reals, matmul, to_reals
from lattice_mpi.kernels.algebra import fixed_point


def block_words(size: int, short: bool) -> int:
    return fixed_point.scaled_words(size**2) if short else size**2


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
    """The f_j of `SiteMatrix`, for the chirality of this row."""
    first = row.parity * (2 + 2 * count)
    return [
        Complex(factors.number(first + 2 * j), factors.number(first + 2 * j + 1))
        for j in range(1 + count)
    ]


@dataclass(frozen=True)
class SiteMatrix:
    """f_0 + Σ_j f_j block_j, with `count` blocks of this `size`; in `fixed_point` if `short`.

    A row is one chirality of one site. `factors` is complex [chirality, 1 + count].
    """

    size: int
    count: int
    short: bool
    blocks: Argument
    factors: Argument

    @property
    def site_words(self) -> int:
        return 2 * self.count * block_words(self.size, self.short)

    def times(self, row: Integer, psi: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """start + this matrix times the row ψ."""
        number, *weights = site_factors(self.factors, row, self.count)
        result = psi * (sum(weights, number) if self.short else number)  # short blocks lack their 1
        result = result if start is None else result + start
        for j, weight in enumerate(weights):
            block = self.blocks.at(row * self.count + j, block_words(self.size, self.short))
            scale: Real
            if self.short:
                reals, scale = fixed_point.load_scaled(block, self.size**2)
            else:
                reals, scale = block.load(0, self.size**2), 1.0
            result = result + matmul(psi, unpack_block(reals, self.size).T) * (weight * scale)
        return result
