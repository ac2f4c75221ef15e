"""The hopping term in one precision, as calls for programs. Running them is collective."""

from dataclasses import dataclass

import numpy as np

from lattice_mpi.kernels import hop as kernels
from lattice_mpi.kernels.kernel import CompiledKernel
from lattice_mpi.kernels.program import Call
from lattice_mpi.lattice import allocation
from lattice_mpi.lattice.halo import Halo
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.layout import Layout
from lattice_mpi.lattice.stencil import hop_stencil
from lattice_mpi.theory.representations import Representation

# Sites left unused after each direction's links, so that the directions do not share cache sets.
_PADDING = 5
# A larger result would leave the caches before it is read, so it is written past them.
_CACHED_BYTES = 16 << 20


@dataclass(frozen=True)
class Diagonal:
    """What a hop does on its way out: see `kernels.hop.hop`."""

    field: np.ndarray
    factors: np.ndarray
    products: kernels.Products = ()
    other: np.ndarray | int = 0
    sums: np.ndarray | int = 0


class Hopping:
    """Hops onto the sites of one `parity` from the others. Spinors are arrays on one parity.

    `links` is [direction, site, real, lane]; its owner fills it.
    """

    def __init__(self, lattice: Lattice, layout: Layout, matter: Representation) -> None:
        self._layout, self._matter = layout, matter
        lanes = layout.lanes
        self.stride = layout.sites + _PADDING * (lattice.single.lanes.width // lanes.width)
        self.links = allocation.zeros((4, self.stride, matter.link.reals, lanes.width), lanes.dtype)
        self._stencils = [hop_stencil(layout, parity, lattice.split) for parity in (0, 1)]
        slots = max(stencil.ghosts for stencil, _ in self._stencils)
        self._ghosts = allocation.zeros((slots, matter.spinor_reals // 2, lanes.width), lanes.dtype)
        self._halos = [Halo(lattice.network, self._ghosts, s.transfers) for s, _ in self._stencils]

    def hop(
        self, parity: int, out: np.ndarray, psi: np.ndarray, diagonal: Diagonal | None = None
    ) -> list[Call]:
        """out = Hop ψ, or what `diagonal` makes of it. `out` may be the diagonal's field."""
        extra = diagonal or Diagonal(out, out)
        layout = self._layout
        kernel = kernels.hop(
            layout.lanes,
            self._matter,
            layout.lane_bits,
            diagonal is not None,
            extra.products,
            out.nbytes >= _CACHED_BYTES,
        )
        arguments = {"diagonal": extra.field, "factors": extra.factors, "other": extra.other}
        return self._around_halo(kernel, parity, psi, extra.sums, out=out, **arguments)

    def derivative(
        self, parity: int, out: np.ndarray, chi: np.ndarray, psi: np.ndarray, weight: np.ndarray
    ) -> list[Call]:
        """Add the force of weight[0] · Re χ† γ5 Hop ψ, from the forward legs alone, to `out`."""
        kernel = kernels.hop_derivative(self._layout.lanes, self._matter, self._layout.lane_bits)
        return self._around_halo(kernel, parity, psi, 0, out=out, chi=chi, weight=weight)

    def _around_halo(
        self,
        kernel: CompiledKernel,
        parity: int,
        psi: np.ndarray,
        sums: np.ndarray | int,
        **arguments: np.ndarray | int,
    ) -> list[Call]:
        layout, (stencil, sources) = self._layout, self._stencils[parity]
        here, there = (self.links[0, side * layout.half :] for side in (parity, 1 - parity))
        source: dict[str, np.ndarray | int]
        source = {"psi": psi, "ghosts": self._ghosts, "links_there": there, "stride": self.stride}
        arguments |= {"neighbours": stencil.table, "links_here": here, **source}
        interior = kernel.over(range(stencil.interior), sums, **arguments)
        if not stencil.ghosts:
            return [interior]
        fill = kernels.fill_ghosts(layout.lanes, self._matter, layout.lane_bits)
        return [
            fill.over(range(stencil.ghosts), 0, sources=sources, **source),
            *self._halos[parity].start,
            interior,
            *self._halos[parity].finish,
            kernel.over(range(stencil.interior, layout.half), sums, **arguments),
        ]
