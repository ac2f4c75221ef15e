"""GMRES with a few low modes taken out exactly. Every method is collective.

The low modes of D are those of the coarse operator S too, and would slow its solve as they slow
D's. With such vectors as the columns of U, and E = U† S U,

    P = 1 - S U E⁻¹ U†,        P S y = P b,        x = y + U E⁻¹ U† (b - S y)

Lüscher, arXiv:0706.2298.
"""

from collections.abc import Callable

import numpy as np

from lattice_mpi.backends.program import Call, Program
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.solvers.gmres import Gmres

# Given the fields (out, source), the calls for out = S source.
Application = Callable[[Field, Field], list[Call]]


class DeflatedGmres:
    """Takes `x` from zero towards the solution of S x = b, in up to `length` iterations.

    Whoever changes S or the `modes` calls `prepare` before a solve.
    """

    def __init__(
        self, application: Application, x: Field, b: Field, modes: list[Field], length: int
    ) -> None:
        space = b.space
        self._application, self._modes, self._b = application, modes, b
        self._images = [space.zeros() for _ in modes]  # S U
        self._sums = Sums(space.lattice.network, last_start=2 * len(modes))
        self._products = self._sums.total.view(complex)[: len(modes)]
        self._inverse = np.zeros((len(modes), len(modes)), dtype=complex)
        self._factors = np.ones(1 + len(modes), dtype=complex)
        self._columns = [
            Program([*application(image, mode), *self._products_with(image)])
            for mode, image in zip(modes, self._images, strict=True)
        ]
        self._r = r = space.zeros()
        self._gmres = Gmres(x, r, self._step, length, flexible=False)
        self._project_source = self._correction([], b, r, b, self._images)
        less_b = space.complex_combination(r, [r, b], np.array([1, -1], dtype=complex))
        self._complete = self._correction([*application(r, x), less_b], r, x, x, modes)

    def prepare(self) -> None:
        """Find S U and E⁻¹."""
        little = np.empty_like(self._inverse)
        for place, column in enumerate(self._columns):
            column()
            little[:, place] = self._products
        self._inverse = _inverse(little)

    def reduce(self, target: float) -> int:
        """Cut |b - S x|² to `target` times |b|², if it can. Returns the applications of S."""
        self._project_source()
        projected = self._r.inner(self._r) or 1.0
        iterations, _ = self._gmres.reduce(target * self._b.inner(self._b) / projected)
        self._complete()
        return iterations + 1

    def _step(self, _z: Field, w: Field, v: Field) -> Callable[[], None]:
        """The function that sets w = P S v."""
        return self._correction(self._application(w, v), w, w, w, self._images)

    def _correction(
        self, first: list[Call], measured: Field, out: Field, start: Field, columns: list[Field]
    ) -> Callable[[], None]:
        """The function that runs `first`, and sets out = start - columns · E⁻¹ U† measured."""
        measure = Program([*first, *self._products_with(measured)])
        subtract = Program([out.space.complex_combination(out, [start, *columns], self._factors)])

        def correct() -> None:
            measure()
            with np.errstate(all="ignore"):  # a trajectory may blow up
                self._factors[1:] = -(self._inverse * self._products).sum(axis=1)
            subtract()

        return correct

    def _products_with(self, field: Field) -> list[Call]:
        return field.space.complex_products([(mode, field) for mode in self._modes], self._sums)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """By Gauss-Jordan elimination; zero if there is none, which leaves plain GMRES.

    LAPACK's rounding can depend on alignment, and a resumed run must repeat every bit.
    """
    size = len(matrix)
    rows = np.hstack([matrix, np.eye(size)])
    with np.errstate(all="ignore"):
        for place in range(size):
            best = place + int(np.argmax(np.abs(rows[place:, place])))
            rows[[place, best]] = rows[[best, place]]
            pivot_row = rows[place] / rows[place, place]
            rows -= rows[:, place, None] * pivot_row
            rows[place] = pivot_row
    return rows[:, size:] if np.isfinite(rows).all() else np.zeros_like(matrix)
