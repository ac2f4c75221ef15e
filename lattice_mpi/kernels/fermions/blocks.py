"""Functions of the `Block`s of a site term. A row is one chirality of one site."""

import math
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra.arrays import arrays_for
from lattice_mpi.kernels.algebra.matrices import InRegisters, calculator
from lattice_mpi.kernels.algebra.numbers import Complex, from_reals, matmul, to_reals
from lattice_mpi.kernels.algebra.stored import Stored
from lattice_mpi.kernels.fermions.block import Block
from lattice_mpi.theory.groups import MatrixKind

# Up to this norm the series of exp, to the order of these coefficients, errs by 2e-17.
SMALL_NORM = 0.15
SERIES = np.array([1 / math.factorial(order) for order in range(10, -1, -1)])


def _calculator(k: Emitter, size: int) -> InRegisters:
    """No block fits in registers, so each matrix has a `place`, which a loop may change."""
    return calculator(k, MatrixKind(size, size), size // 2)


def _multiple_of_one(m: InRegisters, size: int, number: Any) -> Any:
    return m.from_elements(m.arrays.add_to_diagonal(m.arrays.zeros(size, size), number))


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
    m = _calculator(k, size)
    for row in k.rows():
        result = Block.of(m.arrays, out, row, size)
        x = m.from_elements(Block.of(m.arrays, exponent, row, size).unpacked(scale.number()))
        value = _multiple_of_one(m, size, 0.0)
        if with_direction:
            direction = m.from_elements(result.unpacked(scale.number()))
            slope = _multiple_of_one(m, size, 0.0)
        for order in k.count_to(len(SERIES)):
            with m.temporaries():
                if with_direction:
                    m.store(slope.place, 0, m.product(direction, value, m.product(x, slope)))
                constant = _multiple_of_one(m, size, series.number(order))
                m.store(value.place, 0, m.product(x, value, constant))
        for _ in k.count_to(squarings):
            if with_direction:
                m.store(slope.place, 0, m.product(slope, value, m.product(value, slope)))
            m.store(value.place, 0, m.product(value, value))
        result.pack(m.elements(slope if with_direction else value))


@Kernel
def inverse(
    k: Emitter,
    size: int,
    twisted: bool,
    *,
    out: Argument,
    determinants: Argument,
    blocks: Argument,
    twist_squared: Argument,
) -> None:
    """out = B⁻¹, with det B in `determinants`.

    If `twisted`, (B + iτ)⁻¹ = B R - iτ R with R = (B² + τ²)⁻¹. Then out has the two blocks B R and
    R, and the determinant is that of B² + τ².
    """
    m = _calculator(k, size)
    for row in k.rows():
        result = block = m.from_elements(Block.of(m.arrays, blocks, row, size).unpacked())
        if twisted:
            square = _multiple_of_one(m, size, twist_squared.number())
            result = m.product(block, block, square)
        determinants[row] = _invert_in_place(k, result.place, size)
        results = [m.product(block, result), result] if twisted else [result]
        for which, matrix in enumerate(results):
            Block.of(m.arrays, out, row * len(results) + which, size).pack(m.elements(matrix))


def _invert_in_place(k: Emitter, matrix: Argument, size: int) -> Any:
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
    arrays = arrays_for(k, size // 2)
    for row in k.rows():
        factor = Complex(weight.number() * factors.number(row.parity))
        left = arrays.read(Stored.of(chi, row, 1, size))
        right = arrays.each(lambda x, f=factor: x * f, Stored.of(psi, row, 1, size))
        block = Block.of(arrays, out, row, size)
        for i, j, places in block.triangle():
            first = block[places].plus_product(left[0, i], right[0, j].conjugate())
            block[places] = first.plus_product(right[0, i], left[0, j].conjugate())
