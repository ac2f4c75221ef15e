"""The kernels of `site` and `blocks` for large blocks: see `algebra.looped`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lattice_mpi.backends.emitter import Argument, Emitter, Integer
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Complex
from lattice_mpi.kernels.algebra import looped
from lattice_mpi.kernels.algebra.looped import Matrix, Workspace
from lattice_mpi.kernels.fermions.blocks import SERIES, invert_in_place
from lattice_mpi.kernels.fermions.legs import Products, add_products
from lattice_mpi.kernels.fermions.site_matrix import site_factors


@dataclass(frozen=True)
class Block:
    """One Hermitian block of a field, as `site` packs it."""

    k: Emitter
    field: Argument
    index: Integer
    size: int

    def rows(self) -> Iterator[tuple[Integer, Matrix, Matrix]]:
        """Loop over the rows i, with the diagonal element and the i elements left of it."""
        start, size = self.field.at(self.index, self.size**2), self.size
        for i in self.k.count_to(size):
            left = start.at(i * (i + -1) + size, 1)
            yield i, Matrix.of(start, i, 1, 1, real=True), Matrix(left, (1, size), (size, 1))

    def unpack(self, out: Matrix, factor: Any = 1.0) -> None:
        for i, diagonal, left in self.rows():
            out[i, i] = diagonal[0, 0] * factor
            for j in self.k.count_to(i):
                out[i, j] = out.dagger()[i, j] = left[0, j] * factor

    def pack(self, matrix: Matrix) -> None:
        for i, diagonal, left in self.rows():
            diagonal[0, 0] = matrix[i, i]
            for j in self.k.count_to(i):
                left[0, j] = matrix[i, j]


@Kernel
def site_term(
    k: Emitter,
    size: int,
    count: int,
    short: bool,  # never set
    add: bool,
    products: Products,
    *,
    out: Argument,
    source: Argument,
    other: Argument,
    blocks: Argument,
    factors: Argument,
    old_factor: Argument,
) -> None:
    workspace = Workspace(k)
    total = workspace.matrix(1, size)
    for row in workspace.rows():
        number, *weights = site_factors(factors, row, count)
        result, psi, others = (Matrix.of(field, row, 1, size) for field in (out, source, other))
        for i in k.count_to(size):
            old = result[0, i] * old_factor.number(row.parity) if add else 0.0
            total[0, i] = psi[0, i] * number + old
        for which, weight in enumerate(weights):
            for i, diagonal, left in Block(k, blocks, row * count + which, size).rows():
                start, weighted = diagonal[0, 0] * psi[0, i], psi[0, i] * weight
                along = k.variable([start.real, start.imag])
                for j in k.count_to(i):
                    summed = Complex(*along.get()).plus_product(left[0, j], psi[0, j])
                    along.set([summed.real, summed.imag])
                    total[0, j] = total[0, j].plus_product(left[0, j].conjugate(), weighted)
                total[0, i] = total[0, i].plus_product(Complex(*along.get()), weight)
        for i in k.count_to(size):
            spinors = {"out": total.column(i), "diagonal": psi.column(i), "other": others.column(i)}
            result.set_column(i, spinors["out"])
            add_products(k, products, spinors)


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
    workspace = Workspace(k)
    x, direction, value, slope, new = (workspace.matrix(size, size) for _ in range(5))

    def multiply_by(factor: Matrix, factors_slope: Matrix) -> None:
        if with_direction:
            looped.multiply(k, new, factor, slope)
            looped.multiply(k, new, factors_slope, value, add=True)
            looped.assign(k, slope, new)
        looped.multiply(k, new, factor, value)
        looped.assign(k, value, new)

    for row in workspace.rows():
        Block(k, exponent, row, size).unpack(x, scale.number())
        looped.clear(k, value)
        if with_direction:
            Block(k, out, row, size).unpack(direction, scale.number())
            looped.clear(k, slope)
        for order in k.count_to(len(SERIES)):
            multiply_by(x, direction)
            looped.add_to_diagonal(k, value, series.number(order))
        for _ in k.count_to(squarings):
            multiply_by(value, slope)
        Block(k, out, row, size).pack(slope if with_direction else value)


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
    workspace = Workspace(k)
    block, result, product = (workspace.matrix(size, size) for _ in range(3))
    for row in workspace.rows():
        Block(k, blocks, row, size).unpack(block if twisted else result)
        if twisted:
            looped.multiply(k, result, block, block)
            looped.add_to_diagonal(k, result, twist.number() * twist.number())
        determinants.store(row, [invert_in_place(k, result.place, size)])
        if twisted:
            looped.multiply(k, product, block, result)
        results = [product, result] if twisted else [result]
        for which, matrix in enumerate(results):
            Block(k, out, row * len(results) + which, size).pack(matrix)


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
    for row in k.rows():
        factor = weight.number() * factors.number(row.parity)
        a, b = (Matrix.of(field, row, 1, size) for field in (chi, psi))
        for i, diagonal, left in Block(k, out, row, size).rows():
            a_i, b_i = a[0, i] * factor, b[0, i] * factor
            diagonal[0, 0] += b_i * a[0, i].conjugate() * 2
            for j in k.count_to(i):
                left[0, j] += b_i * a[0, j].conjugate() + a_i * b[0, j].conjugate()
