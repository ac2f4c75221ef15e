"""Complex numbers in 32 bits: the upper halves of two single-precision numbers, as in bfloat16.

That leaves eight significant bits, which is enough for a preconditioner. A mask and a shift undo
it, so it needs nothing of the CPU. An array of them is [site, number, lane], of uint32.
"""

from collections.abc import Iterable

import numpy as np
from llvmlite import ir

from lattice_mpi.backends.emitter import Argument, Integer
from lattice_mpi.backends.vector import Complex, Vector


def _words(field: Argument) -> ir.VectorType:
    assert field.lanes.single
    return ir.VectorType(ir.IntType(32), field.lanes.width)


def load(field: Argument, site: Integer | int, count: int) -> np.ndarray:
    """All the numbers of one site."""
    builder, words = field.builder, _words(field)

    def unpacked(both: Vector) -> Complex:
        word = builder.bitcast(both.value, words)
        parts = builder.and_(word, words(0xFFFF0000)), builder.shl(word, words(16))
        return Complex(*(Vector(builder, builder.bitcast(x, field.lanes.llvm)) for x in parts))

    return np.array([unpacked(both) for both in field.load(site, count)], dtype=object)


def store(field: Argument, site: Integer | int, numbers: Iterable[Complex]) -> None:
    """Write all the numbers of one site, each part rounded to the nearest."""
    builder, words = field.builder, _words(field)

    def packed(number: Complex) -> Vector:
        real, imag = (
            builder.add(builder.bitcast(part.value, words), words(0x8000))
            for part in (number.real, number.imag)
        )
        word = builder.or_(builder.and_(real, words(0xFFFF0000)), builder.lshr(imag, words(16)))
        return Vector(builder, builder.bitcast(word, field.lanes.llvm))

    field.store(site, [packed(number) for number in numbers])
