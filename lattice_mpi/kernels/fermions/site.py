"""A site term on a spinor field; see `site_matrix`."""

from lattice_mpi.backends.emitter import Argument, Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Complex, from_reals, to_reals
from lattice_mpi.kernels.fermions.legs import Products, add_products
from lattice_mpi.kernels.fermions.site_matrix import SiteMatrix


@Kernel
def site_term(
    k: Emitter,
    size: int,
    count: int,
    short: bool,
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
    """out = M source for a `SiteMatrix`, and with `add` plus `old_factor` times the old out.

    `old_factor` is real [chirality]. The products are those of `hop.hop`, with the source
    as "diagonal".
    """
    matrix = SiteMatrix(size, count, short, blocks, factors)
    for row in k.rows():
        psi, old, others = (from_reals(x.load(row, 2 * size), 1) for x in (source, out, other))
        result = matrix.times(
            row, psi, old * Complex(old_factor.number(row.parity)) if add else None
        )
        out.store(row, to_reals(result))
        add_products(k, products, {"out": result, "diagonal": psi, "other": others})
