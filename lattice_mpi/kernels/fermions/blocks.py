"""Functions of the Hermitian blocks of `site`. A row is one chirality of one site."""

import math
from typing import Any

import numpy as np

from lattice_mpi.backends.emitter import Argument, Emitter, Integer
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Complex, dagger, from_reals, matmul, to_reals
from lattice_mpi.kernels.algebra.matrices import InMemory
from lattice_mpi.kernels.fermions.site_matrix import pack_block, unpack_block
from lattice_mpi.theory.groups import MatrixKind

# Up to this norm the series of exp, to the order of these coefficients, errs by 2e-17.
SMALL_NORM = 0.15
SERIES = np.array([1 / math.factorial(order) for order in range(10, -1, -1)])


class _Workbench:
    """Whole matrices in memory, for loops that would be far too long if written out."""

    def __init__(self, k: Emitter, size: int, row: Integer) -> None:
        self.k, self.size, self._row = k, size, row
        self.matrices = InMemory(k, MatrixKind(size, size))

    def variable(self, elements: np.ndarray) -> tuple[Any, Argument]:
        """A matrix that a loop may change, and the place to store its next value."""
        place = self.k.stack(2 * self.size**2)
        place.store(0, to_reals(elements))
        return self.matrices.load(place, self._row * 0, self._row), place

    def block(self, field: Argument) -> np.ndarray:
        return unpack_block(field.load(self._row, self.size**2), self.size)

    def multiple_of_one(self, number: Any) -> np.ndarray:
        return np.eye(self.size) * Complex.of(number)


@Kernel
def exponential(
    k: Emitter,
    size: int,
    with_direction: bool,
    *,
    out: Argument,
    exponent: Argument,
    series: Argument,
    scale: Argument,
    squarings: Argument,
) -> None:
    """out = exp X; or `with_direction`, out becomes the derivative of exp X along the old out.

    X is multiplied by `scale` = 2^-squarings, so that Horner's rule on `SERIES` is exact, and the
    result is squared back. The derivative follows each step by the product rule.
    """
    for row in k.rows():
        bench = _Workbench(k, size, row)
        m, zero, small = bench.matrices, bench.multiple_of_one(0.0), Complex(scale.number())
        x = m.from_elements(bench.block(exponent) * small)
        value, value_place = bench.variable(zero)
        if with_direction:
            direction = m.from_elements(bench.block(out) * small)
            slope, slope_place = bench.variable(zero)
        for order in k.count_to(len(SERIES)):
            if with_direction:
                m.store(slope_place, 0, m.product(direction, value, m.product(x, slope)))
            constant = m.from_elements(bench.multiple_of_one(series.number(order)))
            m.store(value_place, 0, m.product(x, value, constant))
        for _ in k.count_to(squarings):
            if with_direction:
                m.store(slope_place, 0, m.product(slope, value, m.product(value, slope)))
            m.store(value_place, 0, m.product(value, value))
        out.store(row, pack_block(m.elements(slope if with_direction else value)))


@Kernel
def inverse(
    k: Emitter,
    size: int,
    twisted: bool,
    *,
    out: Argument,
    determinants: Argument,
    blocks: Argument,
    twist: Argument,
) -> None:
    """out = B⁻¹, with det B in `determinants`.

    If `twisted`, (B + iτ)⁻¹ = B R - iτ R with R = (B² + τ²)⁻¹. Then out has the two blocks B R and
    R, and the determinant is that of B² + τ².
    """
    for row in k.rows():
        bench = _Workbench(k, size, row)
        m, elements = bench.matrices, bench.block(blocks)
        if twisted:
            block = m.from_elements(elements)
            square = m.from_elements(bench.multiple_of_one(twist.number() * twist.number()))
            elements = m.elements(m.product(block, block, square))
        result, place = bench.variable(elements)
        determinants.store(row, [invert_in_place(k, place, size)])
        results = [m.product(block, result), result] if twisted else [result]
        out.store(row, [real for matrix in results for real in pack_block(m.elements(matrix))])


def invert_in_place(k: Emitter, matrix: Argument, size: int) -> Any:
    """Gauss-Jordan elimination of a Hermitian matrix, whose real pivots give its determinant."""
    determinant = k.variable([1.0])
    for pivot in k.count_to(size):
        corner = pivot * (size + 1)
        value = matrix.load(corner, 2)[0]
        determinant.set([determinant.get()[0] * value])
        matrix.store(corner, [1.0, 0.0])
        pivot_row = from_reals(matrix.load(pivot, 2 * size), 1) * Complex(value.reciprocal())
        for row in k.count_to(size):
            factor = from_reals(matrix.load(row * size + pivot, 2), 1)
            matrix.store(row * size + pivot, [0.0, 0.0])
            old = from_reals(matrix.load(row, 2 * size), 1)
            matrix.store(row, to_reals(matmul(-factor, pivot_row, old)))
        matrix.store(pivot, to_reals(pivot_row))  # over what the loop made of that row
    return determinant.get()[0]


@Kernel
def add_outer_products(
    k: Emitter,
    size: int,
    *,
    out: Argument,
    chi: Argument,
    psi: Argument,
    weight: Argument,
    factors: Argument,
) -> None:
    """out += weight · factors[chirality] · (ψ χ† + χ ψ†)."""
    for row in k.rows():
        factor = Complex(weight.number() * factors.number(row.parity))
        left, right = (from_reals(field.load(row, 2 * size), size) for field in (chi, psi))
        right = right * factor
        old = unpack_block(out.load(row, size * size), size)
        out.store(row, pack_block(matmul(right, dagger(left), matmul(left, dagger(right), old))))
