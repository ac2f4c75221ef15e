"""Kernels of the gauge field's observables: the clover energy and charge, and Polyakov lines."""

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Vector
from lattice_mpi.kernels.algebra import colour
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood, steps_of
from lattice_mpi.kernels.gauge.field_strength import CLOVER_STEPS, PLANES, field_strength
from lattice_mpi.theory.groups import Group

FORWARD_STEPS = steps_of(UNIT)
# Each plane with its dual, and the sign of ε_μνρσ.
_DUAL_PLANES = tuple(zip(PLANES[:3], PLANES[:2:-1], (1, -1, 1), strict=True))


@Kernel
def clover_sums(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    *,
    density: Argument,
    links: Argument,
    stencil: Argument,
) -> None:
    """Sum 0 is -Σ_{μ<ν} Tr G_μν², and sum 1 is -Tr(G_tx G_yz - G_ty G_xz + G_tz G_xy).

    `density` gets three numbers a site: the part of sum 0 from the planes that hold time, the rest
    of it, and sum 1.

    G is the traceless part of F. With g_a = Im Tr(T_a F) it is 2i g_a T_a, so -Tr G G' = 2 g·g'.
    """
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, CLOVER_STEPS, links, stencil, row)
        parts = []
        for plane, dual, sign in _DUAL_PLANES:
            e, b = (
                colour.imaginary_traces(group.generators, field_strength(here, mu, nu))
                for mu, nu in (plane, dual)
            )
            pairs = (2, e, e), (2, b, b), (2 * sign, e, b)
            parts.append([c * sum(x * y for x, y in zip(*g, strict=True)) for c, *g in pairs])
        electric, magnetic, charge = map(sum, zip(*parts, strict=True))
        k.add_to_sum(0, electric + magnetic)
        k.add_to_sum(1, charge)
        density.store(here.site, [electric, magnetic, charge])


@Kernel
def extend_lines(
    k: Emitter,
    group: Group,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    lines: Argument,
    links: Argument,
    stencil: Argument,
) -> None:
    """out_μ(x) = U_μ(x) lines_μ(x+μ). Sums 2μ and 2μ+1 are the real and imaginary Σ Tr out_μ."""
    for row in k.rows():
        here = Neighbourhood(k, group.link, lane_bits, FORWARD_STEPS, links, stencil, row)
        m = here.matrices
        for mu in range(4):
            line = m.elements(m.product(here.link(mu), here.matrix(lines, mu, 4, UNIT[mu])))
            out.store(here.site * 4 + mu, colour.pack(group.link, line))
            total = sum(line.diagonal())
            k.add_to_sum(2 * mu, total.real)
            if isinstance(total.imag, Vector):  # real matrices have none
                k.add_to_sum(2 * mu + 1, total.imag)
