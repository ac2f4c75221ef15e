"""Long chains of link products, in two ways with one interface.

Quaternions fit in registers. Larger matrices do not: written out in line, their products spill
and overflow the instruction cache. So they stay in memory, and each product is a call.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_mpi.kernels import colour
from lattice_mpi.kernels.emitter import Argument, Emitter, Integer
from lattice_mpi.kernels.vector import dagger, from_reals, matmul, to_reals
from lattice_mpi.theory.groups import MatrixKind


class InRegisters:
    """A matrix is an array of `Complex`."""

    def __init__(self, k: Emitter, kind: MatrixKind) -> None:
        self._k, self._kind = k, kind

    def load(self, field: Argument, index: Integer, entry: Integer, *bits: int) -> Any:
        """A matrix of a field, in our lanes: see `Emitter.in_our_lanes`."""
        reals = self._k.in_our_lanes(field.load(index, self._kind.reals), entry, *bits)
        return colour.unpack(self._kind, reals)

    def dagger(self, matrix: Any) -> Any:
        return dagger(matrix)

    def product(self, left: Any, right: Any, start: Any = None) -> Any:
        """start + left @ right. `start` is an earlier product, and is used up."""
        return colour.product(self._kind, left, right, start)

    def elements(self, matrix: Any) -> np.ndarray:
        return matrix


@dataclass(frozen=True)
class _Stored:
    place: Argument
    daggered: bool = False


class InMemory(InRegisters):
    """A matrix is an address, and whether to take its adjoint."""

    def load(self, field: Argument, index: Integer, entry: Integer, *bits: int) -> _Stored:
        k, size = self._k, self._kind.reals
        place = field.at(index, size)
        for bit in filter(None, bits):

            def flip(out: Argument, source: Argument, bit: int = bit) -> None:
                out.store(0, [real.flipped(bit) for real in source.load(0, size)])

            flipped = k.stack(size)
            with k.when(entry.has(bit)):
                k.call(f"flip{bit}", flip, flipped, place)
            place = flipped.where(entry.has(bit), otherwise=place)
        return _Stored(place)

    def dagger(self, matrix: _Stored) -> _Stored:
        return _Stored(matrix.place, not matrix.daggered)

    def product(self, left: _Stored, right: _Stored, start: _Stored | None = None) -> _Stored:
        def multiply(out: Argument, a: Argument, b: Argument) -> None:
            # Row by row, so that the sums and one row of `left` fill the registers.
            for row in range(self._kind.size):
                factors = self.elements(_Stored(a, left.daggered))[row : row + 1]
                old = from_reals(out.load(row, 2 * self._kind.size), 1) if start else None
                new = matmul(factors, self.elements(_Stored(b, right.daggered)), old)
                out.store(row, to_reals(new))

        out = start.place if start else self._k.stack(self._kind.reals)
        name = f"product{left.daggered:d}{right.daggered:d}{bool(start):d}"
        self._k.call(name, multiply, out, left.place, right.place)
        return _Stored(out)

    def elements(self, matrix: _Stored) -> np.ndarray:
        plain = colour.unpack(self._kind, matrix.place.load(0, self._kind.reals))
        return dagger(plain) if matrix.daggered else plain


def calculator(k: Emitter, kind: MatrixKind) -> InRegisters:
    return InRegisters(k, kind) if kind.size == 2 else InMemory(k, kind)
