"""A matrix in memory, which is indexed as an array of `Complex` is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument, Index
from lattice_mpi.kernels.algebra.numbers import Complex


@dataclass(frozen=True)
class Stored:
    """A view of memory, with `strides` in elements. A real matrix drops imaginary parts.

    As in numpy, two indices give a number and two slices give a view. With a list of indices, the
    elements are loaded into an array; two lists give all their rows and columns.
    """

    place: Argument
    shape: tuple[int, int]
    strides: tuple[int, int]
    real: bool = False
    conjugated: bool = False

    @staticmethod
    def of(field: Argument, index: Index, rows: int, columns: int, real: bool = False) -> "Stored":
        """One of a field's matrices, which are stored by rows."""
        place = field.at(index, rows * columns * (1 if real else 2))
        return Stored(place, (rows, columns), (columns, 1), real)

    @property
    def T(self) -> "Stored":
        return replace(self, shape=self.shape[::-1], strides=self.strides[::-1])

    def conj(self) -> "Stored":
        return replace(self, conjugated=not self.conjugated)

    def __getitem__(self, at: tuple[Any, Any]) -> Any:
        if isinstance(at[0], Index):
            number = Complex(*self.place.load(self._element(*at), self._reals))
            return number.conjugate() if self.conjugated else number
        rows, columns = self._spelt_out(at)
        if isinstance(at[0], slice) and isinstance(at[1], slice):
            corner = self.place.at(self._element(rows[0], columns[0]), self._reals)
            return replace(self, place=corner, shape=(len(rows), len(columns)))
        return np.array([[self[row, column] for column in columns] for row in rows])

    def __setitem__(self, at: tuple[Any, Any], value: Any) -> None:
        if isinstance(at[0], Index):
            number = Complex.of(value).conjugate() if self.conjugated else Complex.of(value)
            self.place.store(self._element(*at), [number.real, number.imag][: self._reals])
        else:
            rows, columns = self._spelt_out(at)
            for (i, j), number in np.ndenumerate(np.broadcast_to(value, (len(rows), len(columns)))):
                self[rows[i], columns[j]] = number

    @property
    def _reals(self) -> int:
        return 1 if self.real else 2

    def _element(self, row: Index, column: Index) -> Index:
        return row * self.strides[0] + column * self.strides[1]

    def _spelt_out(self, at: tuple[Any, Any]) -> list[Sequence[Index]]:
        return [
            range(n)[x] if isinstance(x, slice) else x for x, n in zip(at, self.shape, strict=True)
        ]
