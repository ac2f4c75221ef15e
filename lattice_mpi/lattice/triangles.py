"""The hop's legs, split by the lexicographic order of the sites within a lane. Needs no MPI.

    Hop = L + U + B

L comes from earlier sites and U from later ones. B comes through the halo: from other ranks, or
from another thread's share of the sites.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lattice_mpi.backends.argument import ABSENT, ENTRY_SHIFT, GHOST
from lattice_mpi.backends.cpu.threads import share_bounds
from lattice_mpi.kernels.fermions.triangular import ROWS_AHEAD
from lattice_mpi.lattice.layout import Layout
from lattice_mpi.lattice.stencil import Stencil, leg_stencil


@dataclass(frozen=True)
class Triangles:
    """Tables for `kernels.fermions.triangular`.

    Attributes
    ----------
    lower, upper
        Those of L and of U, in which a place is a site.
    passing
        That of L + B, with only so many `places`: each is used again once no row will read it, so
        they stay in the cache.
    halo
        The `leg_stencil` behind B.
    """

    lower: np.ndarray
    upper: np.ndarray
    passing: np.ndarray
    places: int
    halo: tuple[Stencil, np.ndarray]


def triangles(layout: Layout, split: Sequence[bool]) -> Triangles:
    """For the threads that are in use now."""
    rows, sites = np.arange(layout.sites), np.lexsort(layout.anchors.T[::-1])
    row_of, bounds = np.argsort(sites), share_bounds(range(layout.sites))
    shares = np.searchsorted(bounds, rows, side="right") - 1
    halo = leg_stencil(layout, sites, split, shares=shares[row_of])
    entries = halo[0].table[:, 1:]
    is_local = entries & GHOST == 0
    neighbours = np.where(is_local, entries >> ENTRY_SHIFT, 0)
    distances = np.where(is_local, rows[:, None] - row_of[neighbours], 0)

    def table(order: np.ndarray, legs: np.ndarray, place_of: np.ndarray) -> np.ndarray:
        moved = entries + ((place_of[neighbours] - neighbours) << ENTRY_SHIFT) * is_local
        extra = place_of[sites], sites >= layout.half, neighbours[:, 1::2]
        whole = np.column_stack([sites, np.where(legs, moved, ABSENT), *extra])
        return np.pad(whole[order].astype(np.int32), ((0, ROWS_AHEAD), (0, 0)))

    # The last time slice reads the first, which therefore keeps its places.
    kept = int((layout.anchors[:, 0] == 0).sum())
    reach = int(distances[row_of[neighbours] >= kept].max(initial=1))
    places = np.where(rows < kept, rows, kept + shares * reach + rows % reach)
    backwards = np.concatenate([rows[begin:end][::-1] for begin, end in pairwise(bounds)])
    return Triangles(
        lower=table(rows, distances > 0, rows),
        upper=table(backwards, distances < 0, rows),
        passing=table(rows, distances >= 0, places[row_of]),
        places=int(places.max()) + 1,
        halo=halo,
    )
