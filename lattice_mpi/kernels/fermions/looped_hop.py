"""The kernels of `hop` for large representations: see `algebra.looped`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lattice_mpi.backends.emitter import GHOST, Argument, Emitter, Integer
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Complex
from lattice_mpi.kernels.algebra import colour, looped, spin
from lattice_mpi.kernels.algebra.looped import Matrix, Workspace
from lattice_mpi.kernels.fermions.legs import COLUMNS, LEGS, Products, add_products, leg_entry
from lattice_mpi.theory.representations import Representation


class _Transport:
    """Moves half spinors, which are matrices [spin, colour], from the field that a hop reads."""

    def __init__(
        self,
        k: Emitter,
        matter: Representation,
        lane_bits: tuple[int, ...],
        psi: Argument,
        ghosts: Argument,
        links_there: Argument,
        stride: Argument,
    ) -> None:
        self._k, self._matter, self._lane_bits = k, matter, lane_bits
        self._psi, self._ghosts, self._links_there, self._stride = psi, ghosts, links_there, stride
        self.workspace = Workspace(k)

    @cached_property
    def _halves(self) -> list[Matrix]:
        return [self.workspace.matrix(2, self._matter.dimension) for _ in range(2)]

    def spinor(self, field: Argument, site: Integer) -> Matrix:
        return Matrix.of(field, site, 4, self._matter.dimension)

    def ghost(self, slot: Integer) -> Matrix:
        return Matrix.of(self._ghosts, slot, 2, self._matter.dimension)

    def _link(self, links: Argument, mu: int, site: Integer) -> Matrix:
        kind = self._matter.link
        return Matrix.of(links, self._stride * mu + site, kind.size, kind.size, kind.real)

    def project(self, out: Matrix, spinor: Matrix, mu: int, sign: int) -> None:
        for c in self._k.count_to(self._matter.dimension):
            out.set_column(c, spin.project(spinor.column(c), mu, sign))

    def send(self, out: Matrix, mu: int, step: int, entry: Integer) -> None:
        """out = the half spinor that leaves the neighbour; the owner of a link applies it."""
        half = out if step > 0 else self._halves[1]
        self.project(half, self.spinor(self._psi, entry.site), mu, -step)
        if step < 0:
            link = self._link(self._links_there, mu, entry.site)
            looped.multiply(self._k, out, half, link.conjugate())
        looped.in_our_lanes(self._k, out, out, entry, self._lane_bits[mu])

    def arrived(
        self, neighbours: Argument, row: Integer, links_here: Argument, mu: int, step: int
    ) -> Matrix:
        """That half spinor at the row's site, from this rank or the halo, until the next call."""
        k, (local, moved) = self._k, self._halves
        site = neighbours.entry(row * COLUMNS)
        entry = leg_entry(neighbours, row, mu, step)
        with k.when(k.builder.not_(entry.has(GHOST))):
            self.send(local, mu, step, entry)
        place = self.ghost(entry.site).place.where(entry.has(GHOST), otherwise=local.place)
        half = replace(local, place=place)
        if step < 0:
            return half
        looped.multiply(k, moved, half, self._link(links_here, mu, site).transposed())
        return moved


@Kernel
def hop(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,  # never set
    with_diagonal: bool,
    products: Products,
    streaming: bool,  # makes no difference: nearly all the traffic is the links'
    *,
    out: Argument,
    psi: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_here: Argument,
    links_there: Argument,
    stride: Argument,
    diagonal: Argument,
    factors: Argument,
    other: Argument,
) -> None:
    transport = _Transport(k, matter, lane_bits, psi, ghosts, links_there, stride)
    total = transport.workspace.matrix(4, matter.dimension)
    for row in transport.workspace.rows():
        site = neighbours.entry(row * COLUMNS)
        for leg, (mu, step) in enumerate(LEGS):
            half = transport.arrived(neighbours, row, links_here, mu, step)
            for c in k.count_to(matter.dimension):
                start = total.column(c) if leg else None
                total.set_column(c, spin.expand(half.column(c), mu, -step, start))
        for c in k.count_to(matter.dimension):
            spinors = {"out": total.column(c), "other": transport.spinor(other, site).column(c)}
            if with_diagonal:
                a, b = (
                    np.array([[Complex(factors.number(s // 2 * 2 + i))] for s in range(4)])
                    for i in (0, 1)
                )
                spinors["diagonal"] = transport.spinor(diagonal, site).column(c)
                spinors["out"] = a * spinors["diagonal"] + b * spinors["out"]
            transport.spinor(out, site).set_column(c, spinors["out"])
            add_products(k, products, spinors)


@Kernel
def fill_ghosts(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    short: bool,
    *,
    ghosts: Argument,
    psi: Argument,
    sources: Argument,
    links_there: Argument,
    stride: Argument,
) -> None:
    transport = _Transport(k, matter, lane_bits, psi, ghosts, links_there, stride)
    for slot in transport.workspace.rows():
        leg, entry = sources.entry(slot * 2), sources.entry(slot * 2 + 1)
        for index, (mu, step) in enumerate(LEGS):
            with k.when(leg.equals(index)):
                transport.send(transport.ghost(slot), mu, step, entry)


@Kernel
def hop_derivative(
    k: Emitter,
    matter: Representation,
    lane_bits: tuple[int, ...],
    *,
    out: Argument,
    chi: Argument,
    psi: Argument,
    ghosts: Argument,
    neighbours: Argument,
    links_here: Argument,
    links_there: Argument,
    stride: Argument,
    weight: Argument,
) -> None:
    transport = _Transport(k, matter, lane_bits, psi, ghosts, links_there, stride)
    workspace, size = transport.workspace, matter.dimension
    # The generators of a real representation are imaginary, so only the real part counts.
    waiting, loops = workspace.matrix(2, size), workspace.matrix(size, size, matter.link.real)
    factor = workspace.matrix(1, 1, real=True)
    factor[0, 0] = 2 * weight.number()
    for row in workspace.rows():
        site = neighbours.entry(row * COLUMNS)
        for mu in range(4):
            arrived = transport.arrived(neighbours, row, links_here, mu, 1)
            transport.project(waiting, transport.spinor(chi, site), mu, 1)
            looped.multiply(k, loops, arrived.transposed(), waiting.conjugate())
            force = Matrix.of(out, site * 4 + mu, 1, matter.group.dimension, real=True)
            looped.add_imaginary_traces(k, force, matter.generators, loops, factor)


@Kernel
def represent_links(
    k: Emitter,
    matter: Representation,
    *,
    out: Argument,
    links: Argument,
    signs: Argument,
    stride: Argument,
) -> None:
    """R_ab = Σ (E_a)*_ij U_ik (E_b)_kl V_lj: first the sums over k and l, then over i and j."""
    kind, n, size = matter.group.link, matter.group.colours, matter.dimension
    workspace, every = Workspace(k), range(matter.group.colours)
    left, right, outer = (workspace.matrix(n, n, kind.real) for _ in range(3))
    images = workspace.matrix(size, n * n, kind.real)
    for site in workspace.rows():
        factor = k.variable([-0.5 * signs.load(site, 1)[0]])
        for mu in k.count_to(4):
            link = colour.unpack(kind, links.load(site * 4 + mu, kind.reals))
            left.set_part(every, every, link * Complex(factor.get()[0]))
            right.set_part(every, every, matter.right_factor(link))
            for i, j in looped.places_in(k, left):
                for inner in k.count_to(n):
                    outer.set_column(inner, left.transposed().column(i) * right[inner, j])
                for b, tensor in enumerate(matter.basis):
                    images[b, i * n + j] = looped.sparse_sum(tensor, outer)
            represented = Matrix.of(out, stride * mu + site, size, size, matter.link.real)
            for column in k.count_to(size):
                image = Matrix.of(images.place, column, n, n, kind.real)
                for a, tensor in enumerate(matter.basis):
                    represented[a, column] = looped.sparse_sum(tensor.conj(), image)
            factor.set([-0.5])
