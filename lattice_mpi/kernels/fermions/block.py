"""A Hermitian matrix over (spin, colour) of one chirality, as a site term stores it.

A block of size n has n² reals: the diagonal, then the lower triangle by rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lattice_mpi.backends.argument import Argument, Index
from lattice_mpi.kernels.algebra.arrays import Array, Arrays
from lattice_mpi.kernels.algebra.numbers import Complex

Places = list[Index]  # of an element's real part, and off the diagonal of its imaginary part


@dataclass(frozen=True)
class Block:
    arrays: Arrays
    reals: Any  # an `Argument`, or a list of what has been loaded
    size: int

    @staticmethod
    def of(arrays: Arrays, field: Argument, index: Index, size: int) -> "Block":
        return Block(arrays, field.at(index, size**2), size)

    def triangle(self) -> Iterator[tuple[Index, Index, Places]]:
        """Loop over the stored elements (i, j)."""
        for i in self.arrays.indices(self.size):
            for j in self.arrays.indices(i):
                place = self.size + i * (i - 1) + 2 * j
                yield i, j, [place, place + 1]
            yield i, i, [i]

    def __getitem__(self, places: Places) -> Complex:
        return Complex(*(self.reals[place] for place in places))

    def __setitem__(self, places: Places, number: Complex) -> None:
        for place, real in zip(places, (number.real, number.imag), strict=False):
            self.reals[place] = real

    def unpacked(self, factor: Any = 1.0) -> Array:
        """The whole matrix, times a real factor."""
        matrix = self.arrays.new(self.size, self.size)
        for i, j, places in self.triangle():
            number = self[places] * factor
            matrix[i, j], matrix[j, i] = number, number.conjugate()
        return matrix

    def pack(self, matrix: Array) -> None:
        for i, j, places in self.triangle():
            self[places] = matrix[i, j]

    def times(self, psi: Array) -> Array:
        """This block times ψ, which is one row, as the result is. It reads each element once."""
        image = self.arrays.zeros(1, self.size)
        for i, j, places in self.triangle():
            number = self[places]
            image[0, i] = image[0, i].plus_product(psi[0, j], number)
            if len(places) == 2:
                image[0, j] = image[0, j].plus_product(psi[0, i], number.conjugate())
        return image
