"""Long chains of link products, in two ways with one interface.

Quaternions and rotations in three dimensions fit in registers. Larger matrices do not: written out
in line, their products spill and overflow the instruction cache. So they stay in memory, and each
product is a call. All the matrices of one calculator are of one `MatrixKind`, which products,
adjoints and sums with real factors keep.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_mpi.backends.emitter import Argument, Emitter, Integer
from lattice_mpi.backends.vector import ZERO, Complex, Real, dagger, from_reals, matmul
from lattice_mpi.kernels.algebra import colour
from lattice_mpi.theory.groups import MatrixKind

_MOST_IN_REGISTERS = 9  # reals
_MOST_UNROLLED = 72  # reals; the product of larger matrices is a loop over rows


class InRegisters:
    """A matrix is an array of `Complex`."""

    def __init__(self, k: Emitter, kind: MatrixKind) -> None:
        self._k, self._kind = k, kind

    def load(self, field: Argument, index: Integer, entry: Integer, *bits: int) -> Any:
        """A matrix of a field, in our lanes: see `Emitter.in_our_lanes`."""
        reals = self._k.in_our_lanes(field.load(index, self._kind.reals), entry, *bits)
        return colour.unpack(self._kind, reals)

    def store(self, field: Argument, index: Integer | int, matrix: Any) -> None:
        field.store(index, colour.pack(self._kind, self.elements(matrix)))

    def zero(self) -> Any:
        """A `start` for `product`, which costs nothing."""
        return np.full((self._kind.size,) * 2, ZERO)

    def dagger(self, matrix: Any) -> Any:
        return dagger(matrix)

    def product(self, left: Any, right: Any, start: Any = None) -> Any:
        """start + left @ right. `start` is a result of this calculator, and is used up."""
        return colour.product(self._kind, left, right, start)

    def combination(self, *terms: tuple[Real, Any]) -> Any:
        """Σ factor · matrix, with real factors."""
        packed = [(factor, colour.pack(self._kind, self.elements(m))) for factor, m in terms]
        sums = [sum(factor * m[i] for factor, m in packed) for i in range(self._kind.reals)]
        return self.from_elements(colour.unpack(self._kind, sums))

    def add(self, left: Any, right: Any) -> Any:
        return self.combination((1.0, left), (1.0, right))

    def difference(self, left: Any, right: Any) -> Any:
        return self.combination((1.0, left), (-1.0, right))

    def elements(self, matrix: Any) -> np.ndarray:
        return matrix

    def from_elements(self, elements: np.ndarray) -> Any:
        """The inverse of `elements`."""
        return colour.unpack(self._kind, colour.pack(self._kind, elements))

    @contextmanager
    def temporaries(self) -> Iterator[None]:
        """Matrices that are loaded or made in here must not be used afterwards.

        Their memory is used again, which keeps a long kernel's stack in the cache. A product that
        was added to a `start` from outside stays valid, and so do `elements`.
        """
        yield


@dataclass(frozen=True)
class _Stored:
    place: Argument
    daggered: bool = False
    blank: bool = False  # zero, and not yet written


class InMemory(InRegisters):
    """A matrix is an address, and whether to take its adjoint."""

    def __init__(self, k: Emitter, kind: MatrixKind) -> None:
        super().__init__(k, kind)
        self._places: list[Argument] = []
        self._in_use = 0
        # One kernel may have calculators of several kinds, whose functions must not be confused.
        self._label = f"{kind.rows}x{kind.size}{'real' if kind.real else 'complex'}"

    def _new_place(self) -> Argument:
        if self._in_use == len(self._places):
            with self._k.builder.goto_entry_block():  # so that it is known in every branch
                self._places.append(self._k.stack(self._kind.reals))
        self._in_use += 1
        return self._places[self._in_use - 1]

    @contextmanager
    def temporaries(self) -> Iterator[None]:
        before = self._in_use
        yield
        self._in_use = before

    def load(self, field: Argument, index: Integer, entry: Integer, *bits: int) -> _Stored:
        k, size = self._k, self._kind.reals
        place = field.at(index, size)
        flipped = self._new_place() if any(bits) else place
        for bit in filter(None, bits):

            def flip(out: Argument, source: Argument, bit: int = bit) -> None:
                for real in range(size):
                    out.store(real, [source.load(real, 1)[0].flipped(bit)])

            with k.when(entry.has(bit)):
                k.call(f"flip{self._label}{bit}", flip, flipped, place)
            place = flipped.where(entry.has(bit), otherwise=place)
        return _Stored(place)

    def zero(self) -> _Stored:
        return _Stored(self._new_place(), blank=True)

    def dagger(self, matrix: _Stored) -> _Stored:
        return _Stored(matrix.place, not matrix.daggered, matrix.blank)

    def product(self, left: _Stored, right: _Stored, start: _Stored | None = None) -> _Stored:
        kind, start = self._kind, start or self.zero()
        assert not (start.daggered or left.blank or right.blank)
        per_element = 1 if kind.real else 2
        per_row = per_element * kind.size

        def store_rows(out: Argument, first: int, factors: np.ndarray, b: Argument) -> None:
            rows = range(first, first + len(factors))
            old = (
                None
                if start.blank
                else np.array([self._numbers(out.load(r, per_row)) for r in rows])
            )
            new = matmul(factors, self.elements(_Stored(b, right.daggered)), old)
            for row, numbers in zip(rows, new, strict=True):
                out.store(row, colour.pack(kind, numbers[None]))

        def all_rows(out: Argument, a: Argument, b: Argument) -> None:
            # So many at a time that their sums and those rows of `left` fill the registers.
            together = 2 if kind.real else 1
            for first in range(0, kind.rows, together):
                factors = self.elements(_Stored(a, left.daggered))[first : first + together]
                store_rows(out, first, factors, b)

        def one_row(out: Argument, a: Argument, b: Argument) -> None:
            places = range(0, kind.size**2, kind.size) if left.daggered else range(kind.size)
            factors = self._numbers([real for at in places for real in a.load(at, per_element)])
            store_rows(out, 0, (factors.conj() if left.daggered else factors)[None], b)

        name = f"product{self._label}{left.daggered:d}{right.daggered:d}{start.blank:d}"
        if kind.reals <= _MOST_UNROLLED or kind.halved:
            self._k.call(name, all_rows, start.place, left.place, right.place)
        else:
            for row in self._k.count_to(kind.size):
                first = left.place.at(row, per_element if left.daggered else per_row)
                self._k.call(name, one_row, start.place.at(row, per_row), first, right.place)
        return _Stored(start.place)

    def _numbers(self, reals: list[Any]) -> np.ndarray:
        return np.array(list(map(Complex, reals))) if self._kind.real else from_reals(reals, 1)[0]

    def elements(self, matrix: _Stored) -> np.ndarray:
        if matrix.blank:
            return super().zero()
        plain = colour.unpack(self._kind, matrix.place.load(0, self._kind.reals))
        return dagger(plain) if matrix.daggered else plain

    def from_elements(self, elements: np.ndarray) -> _Stored:
        place = self._new_place()
        place.store(0, colour.pack(self._kind, elements))
        return _Stored(place)


def calculator(k: Emitter, kind: MatrixKind) -> InRegisters:
    return InRegisters(k, kind) if kind.reals <= _MOST_IN_REGISTERS else InMemory(k, kind)
