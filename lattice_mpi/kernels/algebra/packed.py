"""Complex numbers in 32 bits: the upper halves of two single-precision numbers, as in bfloat16.

That leaves eight significant bits, which is enough for a preconditioner. A mask and a shift undo
it, so it needs nothing of the CPU. An array of them is [site, number, lane], of uint32.
"""

from collections.abc import Iterable

import numpy as np

from lattice_mpi.backends.argument import Argument, Index
from lattice_mpi.backends.vector import Vector
from lattice_mpi.kernels.algebra.numbers import Complex

_UPPER_HALF, _HALF_A_STEP = 0xFFFF0000, 0x8000


def load(field: Argument, site: Index, count: int) -> np.ndarray:
    """All the numbers of one site."""

    def unpacked(both: Vector) -> Complex:
        word = both.to_words(bitwise=True)
        return Complex(*(x.to_vector(bitwise=True) for x in (word & _UPPER_HALF, word << 16)))

    return np.array([unpacked(both) for both in field.load(site, count)], dtype=object)


def store(field: Argument, site: Index, numbers: Iterable[Complex]) -> None:
    """Write all the numbers of one site, each part rounded to the nearest."""

    def packed(number: Complex) -> Vector:
        real, imag = (x.to_words(bitwise=True) + _HALF_A_STEP for x in (number.real, number.imag))
        return ((real & _UPPER_HALF) + (imag >> 16)).to_vector(bitwise=True)

    field.store(site, [packed(number) for number in numbers])
