"""The kernels of `clover` for large representations: see `algebra.looped`."""

from collections.abc import Iterator

import numpy as np

from lattice_mpi.backends.emitter import Argument, Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import ZERO
from lattice_mpi.kernels.algebra import looped
from lattice_mpi.kernels.algebra.looped import InLoops, Matrix, Workspace
from lattice_mpi.kernels.algebra.neighbourhood import Neighbourhood
from lattice_mpi.kernels.fermions.clover import marked_loops, sigma
from lattice_mpi.kernels.fermions.looped_blocks import Block
from lattice_mpi.kernels.gauge.field_strength import CLOVER_STEPS, PLANES, leaves
from lattice_mpi.theory.groups import MatrixKind
from lattice_mpi.theory.representations import Representation


def _spin_entries(plane: tuple[int, int], size: int) -> Iterator[tuple[int, int, int, complex]]:
    """Where γ_μ γ_ν is not zero: the chirality, the block's first row and column, and the value."""
    for chirality in (0, 1):
        matrix = sigma(*plane, chirality)
        for row, column in np.argwhere(matrix).tolist():
            yield chirality, row * size, column * size, complex(matrix[row, column])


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
    workspace, size = Workspace(k), 2 * kind.size
    m, blocks = InLoops(k, kind, workspace), [workspace.matrix(size, size) for _ in range(2)]
    for row in workspace.rows():
        here = Neighbourhood(k, kind, lane_bits, CLOVER_STEPS, links, stencil, row, m)
        for block in blocks:
            looped.clear(k, block)
            looped.add_to_diagonal(k, block, numbers.number(0))
        for plane in PLANES:
            with m.temporaries():
                total = leaves(here, *plane)
                for i, j in looped.places_in(k, total):
                    strength = (total[i, j] - total.dagger()[i, j]) * (0.125 * numbers.number(1))
                    for chirality, down, along, spin in _spin_entries(plane, kind.size):
                        blocks[chirality][i + down, j + along] += strength * spin
        for chirality, block in enumerate(blocks):
            Block(k, out, here.site * 2 + chirality, size).pack(block)


@Kernel
def insertions(k: Emitter, kind: MatrixKind, *, out: Argument, blocks: Argument) -> None:
    workspace, size = Workspace(k), 2 * kind.size
    whole = [workspace.matrix(size, size) for _ in range(2)]
    for site in workspace.rows():
        for chirality, matrix in enumerate(whole):
            Block(k, blocks, site * 2 + chirality, size).unpack(matrix)
        for index, plane in enumerate(PLANES):
            x = Matrix.of(out, site * len(PLANES) + index, kind.size, kind.size, kind.real)
            for i, j in looped.places_in(k, x):
                total = ZERO
                for chirality, left, right, spin in _spin_entries(plane, kind.size):
                    total = total.plus_product(whole[chirality][i + right, j + left], spin)
                x[i, j] = total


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
    coupling: Argument,
) -> None:
    workspace = Workspace(k)
    m, factor = InLoops(k, matter.link, workspace), workspace.matrix(1, 1, real=True)
    factor[0, 0] = 0.5 * coupling.number()
    for row in workspace.rows():
        here = Neighbourhood(k, matter.link, lane_bits, CLOVER_STEPS, links, stencil, row, m)
        for mu in range(4):
            with m.temporaries():
                loops = marked_loops(here, inserted, mu)
                force = Matrix.of(out, here.site * 4 + mu, 1, matter.group.dimension, real=True)
                looped.add_imaginary_traces(k, force, matter.generators, loops, factor)
