"""Fields in the vector layout, and their real linear algebra. Every sum is collective."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lattice_mpi.backends.memory import copy, read, writing
from lattice_mpi.backends.program import Array, Call, Program, address_of, field_list
from lattice_mpi.kernels.linear import vectors
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.messages import Sums

_MOST_BOUND = 256
_MOST_PARTS = 4096  # of a field, whose maxima go to the host
_SHORT_ROW = 8  # reals; every spinor has a multiple of them

# A number, or one for a spinor's upper spins and one for its lower.
Factor = float | tuple[float, float]
GAMMA5 = (1.0, -1.0)


class Space:
    """The fields with `reals` numbers a site, on the even sites or on all, in one precision.

    A field may be several such `components` in a row, and `sites` counts them all.
    """

    def __init__(
        self,
        lattice: Lattice,
        reals: int,
        even_only: bool = False,
        single: bool = False,
        components: int = 1,
    ) -> None:
        self.lattice, self.reals, self.components = lattice, reals, components
        self._even_only = even_only
        self.layout = lattice.single if single else lattice.double
        self.sites = components * (self.layout.half if even_only else self.layout.sites)
        self._sums = Sums(lattice.network)
        self._bound: dict[tuple[object, ...], Program] = {}

    def zeros(self) -> "Field":
        lanes = self.layout.lanes
        return Field(self, self.lattice.zeros((self.sites, self.reals, lanes.width), lanes.dtype))

    @cached_property
    def of_one_component(self) -> "Space":
        return Space(self.lattice, self.reals, self._even_only, self.layout.lanes.single)

    @cached_property
    def scratch(self) -> "Field":
        """A field that anyone may overwrite."""
        return self.zeros()

    def combination(
        self, out: "Field", fields: Sequence["Field"], factors: Array, sums: Sums | None = None
    ) -> Call:
        """The call for out = Σ factors[i] · fields[i]; sum 0 is |out|². `factors` is [i, 2].

        The caller keeps the fields alive.
        """
        kernel = vectors.combine(self.layout.lanes, self.reals // 2)
        return kernel.over(
            range(2 * self.sites), sums.local if sums else 0, **_operands(out, fields, factors)
        )

    def complex_combination(
        self, out: "Field", fields: Sequence["Field"], factors: np.ndarray
    ) -> Call:
        """The call for out = Σ factors[i] · fields[i], with complex factors."""
        kernel = vectors.complex_combine(self.layout.lanes, _SHORT_ROW)
        return kernel.over(self._short_rows, **_operands(out, fields, factors))

    def complex_products(self, pairs: Iterable[tuple["Field", "Field"]], sums: Sums) -> list[Call]:
        """The calls that leave each pair's ⟨left, right⟩ in `sums.total`, as complex numbers."""
        kernel, rows = vectors.complex_inner(self.layout.lanes, _SHORT_ROW), self._short_rows
        return sums.over(
            kernel.over(rows, sums.local[2 * place :], left=left.data, right=right.data)
            for place, (left, right) in enumerate(pairs)
        )

    @property
    def _short_rows(self) -> range:
        return range(self.sites * self.reals // _SHORT_ROW)

    def combine(self, out: "Field", terms: Sequence[tuple[Factor, "Field"]], norm: bool) -> float:
        """out = Σ factor · field. The result is |out|² if `norm` is asked for."""
        key = (norm, out.address, *[(factor, field.address) for factor, field in terms])
        if key not in self._bound:
            factors = np.array([np.broadcast_to(factor, 2) for factor, _ in terms], dtype=float)
            fields = [field for _, field in terms]
            calls = [self.combination(out, fields, factors, self._sums if norm else None)]
            self._bind(key, self._sums.over(calls) if norm else calls)
        self._bound[key]()
        return self._sums.total.item(0)

    def inner(self, left: "Field", right: "Field") -> float:
        key = (left.address, right.address)
        if key not in self._bound:
            kernel = vectors.real_inner(self.layout.lanes, self.reals // 2)
            fields = {"left": left.address, "right": right.address}
            call = kernel.over(range(2 * self.sites), self._sums.local, **fields)
            self._bind(key, self._sums.over([call]))
        self._bound[key]()
        return self._sums.total.item(0)

    def _bind(self, key: tuple[object, ...], calls: list[Call]) -> None:
        """On a small lattice, binding a call takes longer than running it, so calls are kept."""
        if len(self._bound) >= _MOST_BOUND:
            self._bound.clear()
        self._bound[key] = Program(calls)


def _operands(out: "Field", fields: Sequence["Field"], factors: Array) -> dict[str, Any]:
    """The calls that `Space` keeps must not keep their fields."""
    listed = field_list(field.data for field in fields)
    return {"out": out.address, "fields": listed, "count": len(fields), "factors": factors}


class Field:
    """`data` is [site, real, lane]. Even sites come first."""

    def __init__(self, space: Space, data: Array) -> None:
        self.space = space
        self.data = data
        self.address = address_of(data)

    def copy_from(self, other: "Field") -> None:
        Program([copy(self.data, other.data)])()

    def copy(self) -> "Field":
        (other := self.space.zeros()).copy_from(self)
        return other

    def squares(self, parts: int, reals: int) -> np.ndarray:
        """[part, lane]: in each of so many equal parts, the largest norm² of so many `reals`."""
        space, lanes = self.space, self.space.layout.lanes
        out = space.lattice.zeros((parts, 1, lanes.width), lanes.dtype)
        count = space.sites * space.reals // (parts * reals)
        find = vectors.largest_squares(lanes).over(
            range(parts), out=out, field=self.data, count=count, reals=reals
        )
        Program([find])()
        return read(out)[:, 0]

    def largest_norm(self, reals: int) -> float:
        """Collective: among the vectors of so many `reals` that make up each site."""
        vectors = self.space.sites * self.space.reals // reals
        divisors = np.flatnonzero(vectors % np.arange(1, _MOST_PARTS + 1) == 0) + 1
        square = self.squares(int(divisors[-1]), reals).max()
        return math.sqrt(np.max(self.space.lattice.grid.comm.allgather(square)))

    def assign(self, *terms: tuple[Factor, "Field"]) -> None:
        """Become Σ factor · field; this field may be among the terms."""
        self.space.combine(self, terms, norm=False)

    def assign_with_norm(self, *terms: tuple[Factor, "Field"]) -> float:
        """`assign`, and return the new squared norm."""
        return self.space.combine(self, terms, norm=True)

    def inner(self, other: "Field") -> float:
        """The sum of the products of all reals: Re ⟨self, other⟩ for spinors."""
        return self.space.inner(self, other)

    @property
    def components(self) -> list["Field"]:
        """Each as a field of its own, in the same memory."""
        if self.space.components == 1:
            return [self]
        one = self.space.of_one_component
        starts = range(0, self.space.sites, one.sites)
        return [Field(one, self.data[start : start + one.sites]) for start in starts]

    def parity(self, parity: int) -> Array:
        """The data on the even (0) or the odd (1) sites."""
        half = self.space.layout.half
        return self.data[parity * half : (parity + 1) * half]

    def set_block(self, block: np.ndarray) -> None:
        """Fill from this rank's block [t, x, y, z, …], real or complex."""
        with writing(self.data) as data:
            self.space.layout.from_block(np.ascontiguousarray(block).view(np.float64), data)

    def block(self) -> np.ndarray:
        """This rank's block [t, x, y, z, real]; view it as complex for a spinor."""
        return self.space.layout.to_block(read(self.data))
