"""From represented links to the blocks of the clover term, and back to a force.

    K = Σ_{μ<ν} c_μν γ_μ γ_ν F_μν

If an action changes by δS = Σ Tr(Y δK), with Hermitian blocks Y, then δS = Σ Tr(X_μν δF_μν) with
the *insertions* X_μν = c_μν Tr_spin(Y γ_μ γ_ν). Both X and F are anti-Hermitian, so that is
¼ Σ Re Tr(X_μν δL_μν): each plaquette, with X put in at each of its four corners in turn.

`numbers` has three reals on each site: the c of the planes in space, that of the planes that hold
time, and a number for the diagonal.
"""

from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra import spin
from lattice_mpi.kernels.algebra.arrays import Array, arrays_for
from lattice_mpi.kernels.algebra.forces import add_force
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood
from lattice_mpi.kernels.algebra.numbers import Complex
from lattice_mpi.kernels.fermions.block import Block
from lattice_mpi.kernels.gauge.field_strength import CLOVER_STEPS, PLANES, field_strength
from lattice_mpi.theory.groups import MatrixKind
from lattice_mpi.theory.representations import Representation


def sigma(mu: int, nu: int, chirality: int) -> np.ndarray:
    """γ_μ γ_ν on the upper (0) or the lower (1) spins."""
    spins = slice(2 * chirality, 2 * chirality + 2)
    return (spin.gamma(mu) @ spin.gamma(nu))[spins, spins]


def _between(matrix: Array, row: int, column: int) -> Array:
    """The view of a matrix over (spin, colour) between two spins."""
    colours = matrix.shape[0] // 2
    return matrix[row * colours : (row + 1) * colours, column * colours : (column + 1) * colours]


def _coupling(couplings: list[Any], plane: tuple[int, ...]) -> Complex:
    return Complex(couplings[0 in plane])


@Kernel
def clover_blocks(
    k: Emitter,
    kind: MatrixKind,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    links: Argument,
    stencil: Argument,
    numbers: Argument,
) -> None:
    """out = the diagonal's number + K."""
    for row in k.rows():
        here = Neighbourhood(k, kind, lane_bits, CLOVER_STEPS, links, stencil, row)
        arrays, strengths = here.matrices.arrays, [field_strength(here, *x) for x in PLANES]
        block, (*couplings, diagonal) = (
            arrays.new(2 * kind.size, 2 * kind.size),
            numbers.load(here.site, 3),
        )
        for chirality in (0, 1):
            sigmas = [sigma(*plane, chirality) for plane in PLANES]
            for spins in np.ndindex(2, 2):
                for at in arrays.tiles(part := _between(block, *spins)):
                    part[at] = sum(
                        f[at] * (_coupling(couplings, plane) * s[spins])
                        for f, s, plane in zip(strengths, sigmas, PLANES, strict=True)
                        if s[spins]
                    )
            arrays.add_to_diagonal(block, diagonal)
            Block.of(arrays, out, here.site * 2 + chirality, 2 * kind.size).pack(block)


@Kernel
def insertions(
    k: Emitter, kind: MatrixKind, *, out: Argument, blocks: Argument, numbers: Argument
) -> None:
    """out = X_μν for each of the `PLANES`, from the blocks Y. A row is a site."""
    arrays = arrays_for(k, kind.size)
    for site in k.rows():
        ys = [Block.of(arrays, blocks, site * 2 + c, 2 * kind.size).unpacked() for c in (0, 1)]
        x, couplings = arrays.new(kind.size, kind.size, kind.real), numbers.load(site, 3)
        for index, plane in enumerate(PLANES):
            sigmas = np.array([sigma(*plane, chirality) for chirality in (0, 1)])
            for at in arrays.tiles(x):
                x[at] = sum(
                    _between(ys[chirality], right, left)[at] * sigmas[chirality, left, right]
                    for chirality, left, right in np.argwhere(sigmas).tolist()
                ) * _coupling(couplings, plane)
            arrays.store(kind, out, site * len(PLANES) + index, _part_of_kind(kind, x))


def _part_of_kind(kind: MatrixKind, matrix: Array) -> Array:
    """δF is of the links' kind, so only that part of X counts. `store` takes a real part."""
    if not kind.halved:
        return matrix
    half = kind.rows
    mirrored = np.hstack([matrix[half:, half:], -matrix[half:, :half]]).conj()
    return (matrix[:half] + mirrored) * 0.5


@Kernel
def leaf_force(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    links: Argument,
    inserted: Argument,
    stencil: Argument,
) -> None:
    """Add the force of Σ Tr(Y K), which is f_a = ½ Im Tr(t_a loops)."""
    for row in k.rows():
        here = Neighbourhood(k, matter.link, lane_bits, CLOVER_STEPS, links, stencil, row)
        m = here.matrices
        for mu in range(4):
            with m.temporaries():
                loops = m.elements(_marked_loops(here, inserted, mu))
                add_force(m.arrays, matter.generators, out, here.site * 4 + mu, 0.5, loops)


def _marked_loops(here: Neighbourhood, inserted: Argument, mu: int) -> Any:
    """The six plaquettes that start with U_μ(x), with X at each corner in turn."""
    m = here.matrices
    staples = m.zero()
    for nu in (nu for nu in range(4) if nu != mu):
        with m.temporaries():
            staples = _add_staples(here, inserted, staples, mu, nu)
    return m.product(here.link(mu), staples)


def _add_staples(here: Neighbourhood, inserted: Argument, staples: Any, mu: int, nu: int) -> Any:
    """Add the two paths from x + μ back to x in this plane, with X at each corner in turn."""
    m, ahead, plain = here.matrices, UNIT[mu], []

    def x(corner: np.ndarray, sign: int = 1) -> Any:
        """X_μν for a plaquette that turns from μ to ν; the other way round, -X_μν = X_μν†."""
        plane = PLANES.index((min(mu, nu), max(mu, nu)))
        stored = here.matrix(inserted, plane, len(PLANES), corner)
        return stored if (mu < nu) == (sign > 0) else m.dagger(stored)

    for sign in (1, -1):
        aside = sign * UNIT[nu]
        up, back = here.leg(nu, sign, ahead), here.leg(mu, -1, ahead + aside)
        down = here.leg(nu, -sign, aside)
        marked = m.product(x(ahead + aside, sign), back, m.product(back, x(aside, sign)))
        staples = m.product(m.product(up, marked), down, staples)
        plain.append(m.product(m.product(up, back), down))
    both = m.combination((1.0, plain[0]), (-1.0, plain[1]))  # they share each end's X, but its sign
    return m.product(x(ahead), both, m.product(both, x(0 * ahead), staples))
