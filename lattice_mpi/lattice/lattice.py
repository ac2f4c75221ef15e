"""A rank's lattice: its layouts in both precisions, and its way to the other ranks."""

from copy import copy
from functools import cached_property

import numpy as np

from lattice_mpi.backends.cpu import features
from lattice_mpi.backends.program import Array
from lattice_mpi.backends.vector import Lanes
from lattice_mpi.kernels.algebra.neighbourhood import Steps
from lattice_mpi.lattice import allocation
from lattice_mpi.lattice.layout import Layout, make_layouts
from lattice_mpi.lattice.messages import Network
from lattice_mpi.lattice.stencil import Stencil, link_stencil
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import Extents

# Room for all sixteen lanes in double precision, so that both precisions have the same.
_BITS_ON_A_DEVICE = 1024


class Lattice:
    """Making one is collective. If it `is_open`, no link leaves its last time slice."""

    def __init__(
        self, grid: ProcessGrid, vector_bits: int | None = None, is_open: bool = False
    ) -> None:
        self.grid, self.network, self.is_open = grid, Network(grid), is_open
        self.device = self.network.device
        own = _BITS_ON_A_DEVICE if self.device else vector_bits or features.vector_bits()
        # Halos are sent in the layout's order, so nodes with different CPUs must agree on it.
        self.vector_bits = min(grid.comm.allgather(own))
        self.double, self.single = self._layouts(grid)
        self.split = tuple(ranks > 1 for ranks in grid.shape)
        self._stencils: dict[Steps, Stencil] = {}

    def _layouts(self, grid: ProcessGrid) -> tuple[Layout, Layout]:
        return make_layouts(grid.local_extents, self.vector_bits, self.device)

    def zeros(self, shape: tuple[int, ...], dtype: type[np.number]) -> Array:
        """An array where the fields lie."""
        return allocation.zeros(shape, dtype, self.device)

    @property
    def one_lane(self) -> Lanes:
        """For a `ScalarKernel`."""
        return Lanes(1, device=self.device)

    def coarsened(self, block: Extents) -> "Lattice":
        """The lattice with a site for each block of this one, on the same ranks and network."""
        coarse = copy(self)
        coarse.grid, coarse._stencils = self.grid.coarsened(block), {}
        coarse.double, coarse.single = self._layouts(coarse.grid)
        for name in ("global_sites", "global_sites_for_kernels"):
            vars(coarse).pop(name, None)
        return coarse

    def stencil(self, steps: Steps) -> Stencil:
        """The table of these neighbours on all sites, which all fields with such a halo share."""
        if steps not in self._stencils:
            self._stencils[steps] = link_stencil(self.double, steps, self.split)
        return self._stencils[steps]

    @cached_property
    def global_sites(self) -> np.ndarray:
        """[site, lane] in the double layout: each site's index in global (t, x, y, z) order."""
        positions = np.moveaxis(self.double.positions() + self.grid.origin, -1, 0)
        sites = allocation.host_zeros(positions.shape[1:], np.int64)  # aligned, for a kernel
        sites[...] = np.ravel_multi_index(tuple(positions), self.grid.extents)
        return sites

    @cached_property
    def global_sites_for_kernels(self) -> Array:
        return self.device.table(self.global_sites) if self.device else self.global_sites
