"""A rank's lattice: its layouts in both precisions, and its way to the other ranks."""

from copy import copy
from functools import cached_property

import numpy as np

from lattice_mpi.backends.cpu import features
from lattice_mpi.kernels.algebra.neighbourhood import Steps
from lattice_mpi.lattice.layout import make_layouts
from lattice_mpi.lattice.messages import Network
from lattice_mpi.lattice.stencil import Stencil, link_stencil
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import Extents


class Lattice:
    """Making one is collective."""

    def __init__(self, grid: ProcessGrid, vector_bits: int | None = None) -> None:
        self.grid = grid
        # Halos are sent in the layout's order, so nodes with different CPUs must agree on it.
        self.vector_bits = min(grid.comm.allgather(vector_bits or features.vector_bits()))
        self.double, self.single = make_layouts(grid.local_extents, self.vector_bits)
        self.split = tuple(ranks > 1 for ranks in grid.shape)
        self.network = Network(grid)
        self._stencils: dict[Steps, Stencil] = {}

    def coarsened(self, block: Extents) -> "Lattice":
        """The lattice with a site for each block of this one, on the same ranks and network."""
        coarse = copy(self)
        coarse.grid, coarse._stencils = self.grid.coarsened(block), {}
        coarse.double, coarse.single = make_layouts(coarse.grid.local_extents, self.vector_bits)
        vars(coarse).pop("global_sites", None)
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
        return np.ascontiguousarray(np.ravel_multi_index(tuple(positions), self.grid.extents))
