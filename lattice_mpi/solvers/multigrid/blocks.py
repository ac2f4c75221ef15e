"""Which sites make up each site of the coarse lattice. Nothing here is collective.

A block's extents divide half of the rank's. So the lanes of a vector site lie at the same place in
different blocks, and a *block* below is such a vector of them.
"""

import numpy as np

from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.settings.model import Extents

# Some of the sites, by blocks, as the kernels of `kernels.linear.aggregates` take them.
Members = dict[str, np.ndarray]


class Blocks:
    """The blocks of `shape`, on the single-precision layout.

    Attributes
    ----------
    coarse
        The lattice with a site for each.
    of_site
        Each site's block.
    place_in_block
        [site, direction].
    coarse_places
        The (site, lane) on the coarse lattice, of each lane of each block in turn.
    """

    def __init__(self, lattice: Lattice, shape: Extents) -> None:
        layout, self.shape, self.coarse = lattice.single, shape, lattice.coarsened(shape)
        corners, self.place_in_block = np.divmod(layout.anchors, shape)
        _, firsts, blocks = np.unique(corners, axis=0, return_index=True, return_inverse=True)
        self.count, self.of_site = len(firsts), blocks.ravel().astype(np.int32)
        found = self.coarse.single.locate(layout.positions(firsts) // shape)
        self.coarse_places = np.stack(found, axis=-1).reshape(-1, 2)

    def members(self, sites: np.ndarray) -> Members:
        blocks = self.of_site[sites]
        lengths = np.bincount(blocks, minlength=self.count)
        spans = np.column_stack([np.cumsum(lengths) - lengths, lengths])
        in_order = sites[np.argsort(blocks, kind="stable")]
        return {"members": in_order.astype(np.int32), "spans": spans.astype(np.int32, order="C")}

    def leaves_block(self, sites: np.ndarray, mu: int, step: int) -> np.ndarray:
        """Whether each site's neighbour lies in another block."""
        return self.place_in_block[sites, mu] == (self.shape[mu] - 1 if step > 0 else 0)
