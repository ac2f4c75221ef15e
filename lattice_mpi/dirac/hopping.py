"""The hopping term, as calls for programs. Running them is collective."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lattice_mpi.backends.kernel import CompiledKernel
from lattice_mpi.backends.program import Array, Call, Program
from lattice_mpi.kernels.algebra import fixed_point
from lattice_mpi.kernels.algebra.arrays import is_large
from lattice_mpi.kernels.fermions import hop, legs
from lattice_mpi.kernels.fermions.legs import Products
from lattice_mpi.kernels.linear import vectors
from lattice_mpi.lattice.boundary import hop_factors
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.hop_neighbours import Arguments, HopNeighbours
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.layout import Layout
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.theory.boundary import Boundary
from lattice_mpi.theory.representations import Representation, RepresentationName

# Sites left unused after each direction's links, so that the directions do not share cache sets.
_PADDING = 5
# A larger result would leave the caches before it is read, so it is written past them.
_CACHED_BYTES = 16 << 20


@dataclass(frozen=True)
class Diagonal:
    """What a hop does on its way out: see `kernels.fermions.hop.hop`."""

    field: Array
    factors: Array
    products: Products = ()
    other: Array | int = 0
    sums: Array | int = 0


class Hop:
    """In one precision, hops onto the sites of one `parity` from the others.

    Spinors are arrays on one parity. `links` is [direction, site, real, lane]; its owner fills it.
    If they are `short`, they are in `kernels.algebra.fixed_point`.
    """

    def __init__(
        self, lattice: Lattice, layout: Layout, matter: Representation, short: bool
    ) -> None:
        self._layout, self._matter, self.short = layout, matter, short
        self.constants = layout.lanes, matter, layout.lane_bits, short  # the first of its kernels
        lanes, words = layout.lanes, legs.link_words(matter, short)
        self.stride = layout.sites + _PADDING * (lattice.single.lanes.width // lanes.width)
        self.links = lattice.zeros((4, self.stride, words, lanes.width), lanes.dtype)
        self.neighbours = HopNeighbours(lattice, layout, legs.ghost_words(matter, short))

    def hop(
        self, parity: int, out: Array, psi: Array, diagonal: Diagonal | None = None
    ) -> list[Call]:
        """out = Hop ψ, or what `diagonal` makes of it. `out` may be the diagonal's field."""
        extra = diagonal or Diagonal(out, out)
        kernel = hop.hop(
            *self.constants, diagonal is not None, extra.products, out.nbytes >= _CACHED_BYTES
        )
        arguments = {"diagonal": extra.field, "factors": extra.factors, "other": extra.other}
        return self.around_halo(kernel, parity, psi, extra.sums, out=out, **arguments)

    def derivative(
        self, parity: int, out: Array, chi: Array, psi: Array, weight: np.ndarray
    ) -> list[Call]:
        """Add the force of weight[0] · Re χ† γ5 Hop ψ, from the forward legs alone, to `out`."""
        kernel = hop.hop_derivative(self._layout.lanes, self._matter, self._layout.lane_bits)
        return self.around_halo(kernel, parity, psi, 0, out=out, chi=chi, weight=weight)

    def exchange(self, parity: int, psi: Array) -> list[Call]:
        """Fetch the halo of ψ, for `partial_hop`."""
        return self.neighbours.exchange(parity, self._fill, self._source(parity, psi))

    def partial_hop(self, parity: int, out: Array, psi: Array, table: np.ndarray) -> Call:
        """out = Hop ψ, with the sites and the neighbours of another table than the stencil's."""
        kernel = hop.hop(*self.constants, False, (), False)
        unused = dict.fromkeys(("diagonal", "factors", "other"), out)
        arguments = self._source(parity, psi) | unused | {"ghosts": self.neighbours.ghosts}
        return kernel.over(range(len(table)), 0, out=out, neighbours=table, **arguments)

    def _source(self, parity: int, psi: Array) -> Arguments:
        here, there = (self.links[0, side * self._layout.half :] for side in (parity, 1 - parity))
        return {"psi": psi, "links_here": here, "links_there": there, "stride": self.stride}

    def _fill(self) -> CompiledKernel:
        return hop.fill_ghosts(*self.constants)

    def around_halo(
        self,
        kernel: CompiledKernel,
        parity: int,
        psi: Array,
        sums: Array | int,
        **arguments: Array | int,
    ) -> list[Call]:
        """A kernel that hops from ψ onto all sites of a parity, with its further arguments."""
        arguments |= self._source(parity, psi)
        return self.neighbours.around_halo(parity, kernel, self._fill, arguments, sums)


class HoppingTerm:
    """Hop on the links of `gauge`, in double precision and, if `mixed`, in single too.

    `sizes` are the factors on the hops in time and in space. With `short`, single precision has
    16-bit matrices and halos, unless the matrices are large.
    """

    def __init__(
        self,
        gauge: GaugeField,
        name: RepresentationName,
        boundary: Boundary,
        sizes: tuple[float, float],
        mixed: bool,
        short: bool = False,
        pool: Pool | None = None,
    ) -> None:
        representation = Representation(gauge.group, name, boundary.is_complex)
        self.gauge, self.representation, self.mixed = gauge, representation, mixed
        self.short = short and mixed and not is_large(representation.dimension)
        lattice = gauge.lattice
        shared = partial((pool or Pool()).one, Hop, lattice, content=(gauge, boundary, sizes))
        self._hops = {lattice.double: shared(lattice.double, representation, False)}
        if mixed:
            self._hops[lattice.single] = shared(lattice.single, representation, self.short)
        factors = hop_factors(lattice, boundary, (-sizes[0] / 2, -sizes[1] / 2))
        self._represent = Program(self._represent_calls(factors))
        self._links_version = -1

    def on(self, space: Space) -> Hop:
        """The hop in the precision of `space`."""
        return self._hops[space.layout]

    def update(self) -> None:
        """Follow the links, if they have moved."""
        if self._links_version != self.gauge.version:
            self._represent()
            self._links_version = self.gauge.version

    def _represent_calls(self, factors: Field) -> list[Call]:
        lattice = self.gauge.lattice
        layout, exact = lattice.double, self._hops[lattice.double]
        calls = [
            hop.represent_links(layout.lanes, self.representation, True).over(
                range(layout.sites),
                out=exact.links,
                links=self.gauge.links.data,
                factors=factors.data,
                stride=exact.stride,
                spacing=1,
            )
        ]
        if self.mixed:
            sloppy, reals = self._hops[lattice.single], self.representation.link.reals
            kernel = fixed_point.shorten_links if self.short else vectors.demote
            demote = kernel(lattice.single.lanes, layout.lanes, reals)
            rows = range(4 * sloppy.stride)
            calls.append(demote.over(rows, out=sloppy.links, source=exact.links, factor=np.ones(1)))
        return calls
