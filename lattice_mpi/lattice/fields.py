"""Fields in the vector layout, and their real linear algebra. Every sum is collective."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lattice_mpi.kernels import linear
from lattice_mpi.kernels.program import Call, Program
from lattice_mpi.lattice import allocation
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.messages import Sums

_MOST_TERMS = 32

# A number, or one for a spinor's upper spins and one for its lower.
Factor = float | tuple[float, float]
GAMMA5 = (1.0, -1.0)


class Space:
    """The fields with `reals` numbers a site, on the even sites or on all, in one precision."""

    def __init__(
        self, lattice: Lattice, reals: int, even_only: bool = False, single: bool = False
    ) -> None:
        self.lattice = lattice
        self.reals = reals
        self.layout = lattice.single if single else lattice.double
        self.sites = self.layout.half if even_only else self.layout.sites
        self._sums = Sums(lattice.network)
        self._operands = np.zeros(2 + _MOST_TERMS, dtype=np.int64)
        self._factors = np.zeros((_MOST_TERMS, 2))

    def zeros(self) -> "Field":
        lanes = self.layout.lanes
        return Field(self, allocation.zeros((self.sites, self.reals, lanes.width), lanes.dtype))

    @cached_property
    def scratch(self) -> "Field":
        """A field that anyone may overwrite."""
        return self.zeros()

    def combination(
        self, out: "Field", fields: Sequence["Field"], factors: np.ndarray, sums: Sums
    ) -> Call:
        """The call for out = Σ factors[i] · fields[i]; sum 0 is |out|². `factors` is [i, 2]."""
        operands = np.array([len(fields), out.address, *(field.address for field in fields)])
        return self._combination(operands, factors, sums, keeps=(out, fields))

    def _combination(
        self, operands: np.ndarray, factors: np.ndarray, sums: Sums, keeps: object = None
    ) -> Call:
        kernel = linear.combine(self.layout.lanes, self.reals // 2)
        rows = range(2 * self.sites)
        call = kernel.over(rows, sums.local, operands=operands, factors=factors)
        return Call(call.function, call.arguments, keeps=(call, keeps))

    @cached_property
    def _combine(self) -> dict[bool, Program]:
        calls = [self._combination(self._operands, self._factors, self._sums)]
        return {False: Program(calls), True: Program(self._sums.over(calls))}

    def combine(
        self, out: "Field", terms: Sequence[tuple[Factor, "Field"]], with_norm: bool = False
    ) -> float:
        """out = Σ factor · field. The result is |out|² if asked for."""
        operands, factors = self._operands, self._factors
        operands[0], operands[1] = len(terms), out.address
        for index, (factor, field) in enumerate(terms):
            operands[2 + index], factors[index] = field.address, factor
        self._combine[with_norm]()
        return float(self._sums.total[0])

    @cached_property
    def _inner(self) -> Program:
        kernel = linear.real_inner(self.layout.lanes, self.reals // 2)
        call = kernel.over(range(2 * self.sites), self._sums.local, operands=self._operands)
        return Program(self._sums.over([call]))

    def inner(self, left: "Field", right: "Field") -> float:
        self._operands[0], self._operands[1] = left.address, right.address
        self._inner()
        return float(self._sums.total[0])


class Field:
    """`data` is [site, real, lane]. Even sites come first."""

    def __init__(self, space: Space, data: np.ndarray) -> None:
        self.space = space
        self.data = data
        self.address = data.ctypes.data

    def assign(self, *terms: tuple[Factor, "Field"]) -> None:
        """Become Σ factor · field; this field may be among the terms."""
        self.space.combine(self, terms)

    def assign_with_norm(self, *terms: tuple[Factor, "Field"]) -> float:
        """`assign`, and return the new squared norm."""
        return self.space.combine(self, terms, with_norm=True)

    def inner(self, other: "Field") -> float:
        """The sum of the products of all reals: Re ⟨self, other⟩ for spinors."""
        return self.space.inner(self, other)

    def parity(self, parity: int) -> np.ndarray:
        """The data on the even (0) or the odd (1) sites."""
        half = self.space.layout.half
        return self.data[parity * half : (parity + 1) * half]

    def set_block(self, block: np.ndarray) -> None:
        """Fill from this rank's block [t, x, y, z, …], real or complex."""
        self.space.layout.from_block(np.ascontiguousarray(block).view(np.float64), self.data)

    def block(self) -> np.ndarray:
        """This rank's block [t, x, y, z, real]; view it as complex for a spinor."""
        return self.space.layout.to_block(self.data)
