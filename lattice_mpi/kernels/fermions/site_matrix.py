"""The matrix of a site term.

A site term keeps the two chiralities apart. On each it is a number plus Hermitian `Block`s. A field
of blocks is [site, chirality, block, real, lane].
"""

from dataclasses import dataclass

from lattice_mpi.backends.argument import Argument, Integer, Part
from lattice_mpi.backends.vector import Real
from lattice_mpi.kernels.algebra import fixed_point
from lattice_mpi.kernels.algebra.arrays import Array, Arrays
from lattice_mpi.kernels.algebra.numbers import Complex
from lattice_mpi.kernels.fermions.block import Block


def block_words(size: int, short: bool) -> int:
    return fixed_point.scaled_words(size**2) if short else size**2


@dataclass(frozen=True)
class SiteMatrix:
    """f_0 + Σ_j f_j block_j, with `count` blocks of this `size`; in `fixed_point` if `short`.

    A row is one chirality of one site. `factors` is complex [chirality, 1 + count].
    """

    arrays: Arrays
    size: int
    count: int
    short: bool
    blocks: Argument
    factors: Argument

    def part(self, site: Integer) -> Part:
        return self.blocks.part(site, 2 * self.count * block_words(self.size, self.short))

    def times(self, row: Integer, psi: Array, start: Array | None) -> Array:
        """start + this matrix times the row ψ."""
        first = row.parity * (2 + 2 * self.count)
        number, *weights = (
            Complex(self.factors.number(first + 2 * j), self.factors.number(first + 2 * j + 1))
            for j in range(1 + self.count)
        )
        number = sum(weights, number) if self.short else number  # short blocks lack their 1
        terms = [psi] if start is None else [psi, start]
        result = self.arrays.each(lambda x, *rest: sum(rest, x * number), *terms)
        for j, weight in enumerate(weights):
            block, scale = self._block(row * self.count + j)
            image = block.times(psi)
            for at in self.arrays.tiles(result):
                result[at] += image[at] * (weight * scale)
        return result

    def _block(self, index: Integer) -> tuple[Block, Real]:
        """With the factor that it lacks."""
        place = self.blocks.at(index, block_words(self.size, self.short))
        reals, scale = fixed_point.load_scaled(place, self.size**2) if self.short else (place, 1.0)
        return Block(self.arrays, reals, self.size), scale
