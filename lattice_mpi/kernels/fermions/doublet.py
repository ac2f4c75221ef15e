"""The site term of a non-degenerate doublet, which mixes two spinor fields."""

from typing import Any

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra.arrays import arrays_for
from lattice_mpi.kernels.algebra.numbers import Complex
from lattice_mpi.kernels.algebra.stored import Stored
from lattice_mpi.kernels.fermions.block import Block
from lattice_mpi.kernels.fermions.legs import Products, add_products


@Kernel
def doublet_site_term(
    k: Emitter,
    size: int,
    count: int,
    add: bool,
    products: Products,
    *,
    first_out: Argument,
    second_out: Argument,
    first: Argument,
    second: Argument,
    blocks: Argument,
    factors: Argument,
) -> None:
    """out = M_0 ψ + Σ_j block_j M_j ψ, and with `add` plus h times the old out. `out` may be ψ.

    Each M = a + b τ1 + i c τ3 acts on the two flavours. A row is one chirality of one site, and
    `factors` is [chirality, (h, then a, b, c for each M)]. The products may only name "out".
    """
    arrays = arrays_for(k, size // 2)
    for row in k.rows():
        start = row.parity * (1 + 3 * (1 + count))
        numbers = [factors.number(start + place) for place in range(1 + 3 * (1 + count))]
        psi = [Stored.of(field, row, 1, size) for field in (first, second)]
        outs = [Stored.of(field, row, 1, size) for field in (first_out, second_out)]

        def mixed(j: int, flavour: int, numbers: Any = numbers, psi: Any = psi) -> Any:
            a, b, c = numbers[1 + 3 * j : 4 + 3 * j]
            own, other = Complex(a, -c if flavour else c), Complex(b)
            return arrays.each(lambda x, y: x * own + y * other, psi[flavour], psi[1 - flavour])

        results = [mixed(0, flavour) for flavour in (0, 1)]
        for j in range(count):
            for flavour, result in enumerate(results):
                block = Block.of(arrays, blocks, row * count + j, size)
                image = block.times(mixed(1 + j, flavour))
                for at in arrays.tiles(result):
                    result[at] += image[at]
        for out, result in zip(outs, results, strict=True):
            for at in arrays.tiles(result):
                out[at] = whole = result[at] + out[at] * Complex(numbers[0]) if add else result[at]
                add_products(k, products, {"out": whole})
