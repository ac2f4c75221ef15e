"""Matrices that are too large to write out: they lie in memory, and loops walk over them.

The other kernels write an instruction for each term of a formula, so their code grows as the
square of the representation's dimension, and compiling it takes longer still. Beyond
`MOST_WRITTEN_OUT` dimensions, the kernels of `looped_hop`, `looped_blocks` and `looped_clover` take
their place. Each has the name, the arguments and the fields of the one that it replaces.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from lattice_mpi.backends.emitter import Argument, Emitter, Integer
from lattice_mpi.backends.vector import ZERO, Complex, from_reals, matmul, to_reals
from lattice_mpi.kernels.algebra.matrices import InRegisters
from lattice_mpi.theory.groups import MatrixKind

MOST_WRITTEN_OUT = 8

_INT64 = ir.IntType(64)
_ALIGNMENT = 64  # bytes, and the size of the widest vector

Index = Integer | int


def is_large(dimension: int) -> bool:
    return dimension > MOST_WRITTEN_OUT


@dataclass(frozen=True)
class Matrix:
    """A view of memory, with `strides` in elements. A real matrix drops imaginary parts."""

    place: Argument
    shape: tuple[int, int]
    strides: tuple[int, int]
    real: bool = False
    conjugated: bool = False

    @staticmethod
    def of(field: Argument, index: Any, rows: int, columns: int, real: bool = False) -> "Matrix":
        """One of a field's matrices, which are stored by rows."""
        place = field.at(index, rows * columns * (1 if real else 2))
        return Matrix(place, (rows, columns), (columns, 1), real)

    @property
    def reals(self) -> int:
        return self.shape[0] * self.shape[1] * (1 if self.real else 2)

    def transposed(self) -> "Matrix":
        return replace(self, shape=self.shape[::-1], strides=self.strides[::-1])

    def conjugate(self) -> "Matrix":
        return replace(self, conjugated=not self.conjugated)

    def dagger(self) -> "Matrix":
        return self.transposed().conjugate()

    def _element(self, at: tuple[Index, Index]) -> Index:
        down, along = (index * stride for index, stride in zip(at, self.strides, strict=True))
        return down + along if isinstance(down, Integer) else along + down

    def __getitem__(self, at: tuple[Index, Index]) -> Complex:
        number = Complex(*self.place.load(self._element(at), 1 if self.real else 2))
        return number.conjugate() if self.conjugated else number

    def __setitem__(self, at: tuple[Index, Index], value: Any) -> None:
        number = Complex.of(value).conjugate() if self.conjugated else Complex.of(value)
        self.place.store(self._element(at), [number.real, number.imag][: 1 if self.real else 2])

    def part(self, rows: Sequence[Index], columns: Sequence[Index]) -> np.ndarray:
        return np.array([[self[row, column] for column in columns] for row in rows])

    def set_part(self, rows: Sequence[Index], columns: Sequence[Index], values: np.ndarray) -> None:
        for (i, j), value in np.ndenumerate(values):
            self[rows[i], columns[j]] = value

    def column(self, column: Index) -> np.ndarray:
        return self.part(range(self.shape[0]), [column])

    def set_column(self, column: Index, values: np.ndarray) -> None:
        self.set_part(range(self.shape[0]), [column], values)


class Workspace:
    """Matrices for one call of a kernel. They are on the heap: a few would fill a stack."""

    def __init__(self, k: Emitter) -> None:
        self._k = k
        self._addresses: list[ir.Value] = []

    def matrix(self, rows: int, columns: int, real: bool = False) -> Matrix:
        size = rows * columns * (1 if real else 2) * _ALIGNMENT
        with self._k.builder.goto_entry_block():
            address = self._libc("aligned_alloc", _INT64, _INT64(_ALIGNMENT), _INT64(size))
        self._addresses.append(address)
        place = Argument(self._k.builder, address, self._k.lanes)
        return Matrix(place, (rows, columns), (columns, 1), real)

    def rows(self) -> Iterator[Integer]:
        """`Emitter.rows`, after which the matrices are freed."""
        yield from self._k.rows()
        for address in self._addresses:
            self._libc("free", ir.VoidType(), address)

    def _libc(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        builder, kind = self._k.builder, ir.FunctionType(result, [_INT64] * len(arguments))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def subroutine(k: Emitter, name: str, formula: Callable[..., None], *matrices: Matrix) -> None:
    """`formula(k, *matrices)`, written once for each `name` and each way to view the matrices."""

    def body(*places: Argument) -> None:
        inner = copy.copy(k)
        inner.builder = places[0].builder
        formula(inner, *(replace(m, place=at) for m, at in zip(matrices, places, strict=True)))

    views = [number for m in matrices for number in (*m.shape, *m.strides, m.real, m.conjugated)]
    k.call("_".join([name, *map(str, views)]), body, *(m.place for m in matrices))


def places_in(k: Emitter, matrix: Matrix) -> Iterator[tuple[Integer, Integer]]:
    """Loop over all rows and columns."""
    for row in k.count_to(matrix.shape[0]):
        for column in k.count_to(matrix.shape[1]):
            yield row, column


def clear(k: Emitter, matrix: Matrix) -> None:
    for at in places_in(k, matrix):
        matrix[at] = ZERO


def assign(k: Emitter, out: Matrix, source: Matrix) -> None:
    for at in places_in(k, out):
        out[at] = source[at]


def add_to_diagonal(k: Emitter, matrix: Matrix, number: Any) -> None:
    for i in k.count_to(matrix.shape[0]):
        matrix[i, i] += number


def _tiles(k: Emitter, size: int, length: int) -> Iterator[Sequence[Index]]:
    """Loop over `size` indices, `length` at a time, and then over the rest."""
    for tile in k.count_to(size // length) if size >= length else ():
        yield [tile * length + offset for offset in range(length)]
    if size % length:
        yield range(size - size % length, size)


def multiply(k: Emitter, out: Matrix, left: Matrix, right: Matrix, add: bool = False) -> None:
    """out = left @ right, or with `add` out += left @ right. `out` is neither factor."""

    def formula(k: Emitter, out: Matrix, left: Matrix, right: Matrix) -> None:
        # Twelve sums at a time fill the pipelines, and fit in the registers.
        for rows in _tiles(k, out.shape[0], 4 if out.real else 2):
            for columns in _tiles(k, out.shape[1], 3):
                start = out.part(rows, columns) if add else np.full(len(rows) * len(columns), ZERO)
                total = k.variable(to_reals(start))
                for inner in k.count_to(left.shape[1]):
                    factors = left.part(rows, [inner]), right.part([inner], columns)
                    total.set(to_reals(matmul(*factors, from_reals(total.get(), len(rows)))))
                out.set_part(rows, columns, from_reals(total.get(), len(rows)))

    subroutine(k, f"multiply{add:d}", formula, out, left, right)


def in_our_lanes(k: Emitter, matrix: Matrix, room: Matrix, entry: Integer, *bits: int) -> Matrix:
    """`Emitter.in_our_lanes`. The result is `matrix` itself or lies in `room`, which may be it."""
    for bit in filter(None, bits):

        def flip(k: Emitter, out: Matrix, source: Matrix, bit: int = bit) -> None:
            for real in k.count_to(out.reals):
                out.place.store(real, [source.place.load(real, 1)[0].flipped(bit)])

        with k.when(entry.has(bit)):
            subroutine(k, f"flip{bit}", flip, room, matrix)
        matrix = replace(matrix, place=room.place.where(entry.has(bit), otherwise=matrix.place))
    return matrix


def sparse_sum(factors: np.ndarray, matrix: Matrix) -> Complex:
    """Σ factors_ij matrix_ij, which reads only where the factors are not zero."""
    total = ZERO
    for row, column in np.argwhere(factors).tolist():
        total = total.plus_product(factors[row, column], matrix[row, column])
    return total


def add_imaginary_traces(
    k: Emitter, out: Matrix, generators: np.ndarray, loops: Matrix, factor: Matrix
) -> None:
    """out_a += factor · Im Tr(t_a loops). A kernel may use only one set of generators."""

    def formula(k: Emitter, out: Matrix, loops: Matrix, factor: Matrix) -> None:
        for a, generator in enumerate(generators):
            out[0, a] += factor[0, 0] * sparse_sum(generator.T, loops).imag

    subroutine(k, "imaginary_traces", formula, out, loops, factor)


class InLoops(InRegisters):
    """The part of a calculator that walks along links need, with a `Matrix` for each matrix."""

    def __init__(self, k: Emitter, kind: MatrixKind, workspace: Workspace) -> None:
        super().__init__(k, kind)
        self._workspace = workspace
        self._matrices: list[Matrix] = []
        self._in_use = 0

    def _new(self) -> Matrix:
        if self._in_use == len(self._matrices):
            size = self._kind.size
            self._matrices.append(self._workspace.matrix(size, size, self._kind.real))
        self._in_use += 1
        return self._matrices[self._in_use - 1]

    @contextmanager
    def temporaries(self) -> Iterator[None]:
        before = self._in_use
        yield
        self._in_use = before

    def load(self, field: Argument, index: Integer, entry: Integer, *bits: int) -> Matrix:
        stored = Matrix.of(field, index, self._kind.size, self._kind.size, self._kind.real)
        return in_our_lanes(self._k, stored, self._new(), entry, *bits) if any(bits) else stored

    def zero(self) -> Matrix:
        matrix = self._new()
        subroutine(self._k, "clear", clear, matrix)
        return matrix

    def dagger(self, matrix: Matrix) -> Matrix:
        return matrix.dagger()

    def product(self, left: Matrix, right: Matrix, start: Matrix | None = None) -> Matrix:
        out = start or self._new()
        multiply(self._k, out, left, right, add=start is not None)
        return out

    def difference(self, left: Matrix, right: Matrix) -> Matrix:
        def formula(k: Emitter, out: Matrix, left: Matrix, right: Matrix) -> None:
            for at in places_in(k, out):
                out[at] = left[at] - right[at]

        subroutine(self._k, "difference", formula, out := self._new(), left, right)
        return out
