"""Tables of neighbours, and the lanes that a halo must fetch from other ranks. Needs no MPI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice_mpi.backends.argument import ENTRY_SHIFT, GHOST
from lattice_mpi.kernels.fermions.legs import LEGS
from lattice_mpi.lattice.layout import Layout

Offset = tuple[int, ...]


@dataclass(frozen=True)
class Transfer:
    """Lanes that come from the rank `offset` away, as (site, lane) there and here.

    All ranks have one layout, so this rank sends `sources` to the rank at minus `offset`.
    """

    offset: Offset
    sources: np.ndarray
    targets: np.ndarray


@dataclass(frozen=True)
class Stencil:
    """A table with a row for each site: the site, then an entry for each neighbour.

    The first `interior` rows need none of the `ghosts` halo slots, which `transfers` fill.
    """

    table: np.ndarray
    interior: int
    ghosts: int
    transfers: list[Transfer]


def _neighbours(
    layout: Layout, sites: np.ndarray, step: Sequence[int], first: int = 0
) -> np.ndarray:
    """Entries for the neighbours on a periodic rank, with sites counted from `first`."""
    neighbours, lanes = layout.locate(layout.anchors[sites] + step)
    return (neighbours - first) << ENTRY_SHIFT | lanes


def _rank_offsets(
    layout: Layout,
    positions: np.ndarray,
    step: Sequence[int],
    split: Sequence[bool],
    also: np.ndarray | bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The rows with a lane that steps off this rank, and [row, lane, direction] where to.

    Those that are marked in `also` count as such rows.
    """
    axes = np.flatnonzero(np.multiply(step, split))
    offsets = (positions[..., axes] + np.take(step, axes)) // np.take(layout.extents, axes)
    rows = np.flatnonzero(offsets.any(axis=(1, 2)) | also)
    full = np.zeros((len(rows), layout.lanes.width, 4), dtype=np.int32)
    full[..., axes] = offsets[rows]
    return rows, full


def _transfers(offsets: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> list[Transfer]:
    codes = np.ravel_multi_index(tuple((offsets + 1).T), (3,) * 4)
    members = (codes == code for code in np.unique(codes))
    return [Transfer(tuple(offsets[m][0].tolist()), sources[m], targets[m]) for m in members]


def _interior_first(table: np.ndarray) -> tuple[np.ndarray, int]:
    boundary = (table[:, 1:] & GHOST).any(axis=1)
    ordered = np.concatenate([table[~boundary], table[boundary]]).astype(np.int32)
    return ordered, int((~boundary).sum())


def _slots_and_lanes(first: int, slots: int, width: int) -> np.ndarray:
    return np.moveaxis(np.indices((slots, width)), 0, -1) + np.array([first, 0])


def leg_stencil(
    layout: Layout,
    sites: np.ndarray,
    split: Sequence[bool],
    first: int = 0,
    shares: np.ndarray | None = None,
) -> tuple[Stencil, np.ndarray]:
    """The stencil of the hop onto `sites` in their order, and the (leg, entry) behind each slot.

    Neighbours are counted from `first`, and `split` marks the directions cut over ranks. A leg
    between sites of unequal `shares` goes through the halo too.
    """
    positions = layout.positions(sites)
    columns, origins, offsets = [sites], [], []
    ghosts = 0
    for leg, (mu, direction) in enumerate(LEGS):
        step = [direction * (axis == mu) for axis in range(4)]
        entries = _neighbours(layout, sites, step, first)
        is_apart = False if shares is None else shares[entries >> ENTRY_SHIFT] != shares[sites]
        rows, leg_offsets = _rank_offsets(layout, positions, step, split, is_apart)
        origins.append(np.column_stack([np.full(len(rows), leg), entries[rows]]))
        offsets.append(leg_offsets)
        entries[rows] = (ghosts + np.arange(len(rows))) << ENTRY_SHIFT | GHOST
        ghosts += len(rows)
        columns.append(entries)
    all_offsets = np.concatenate(offsets)
    remote = all_offsets.any(axis=-1)
    places = _slots_and_lanes(0, ghosts, layout.lanes.width)[remote]
    table = np.column_stack(columns).astype(np.int32)
    stencil = Stencil(table, 0, ghosts, _transfers(all_offsets[remote], places, places))
    return stencil, np.concatenate(origins).astype(np.int32)


def hop_stencil(layout: Layout, parity: int, split: Sequence[bool]) -> tuple[Stencil, np.ndarray]:
    """The `leg_stencil` of one parity, interior first, with sites counted within their parity."""
    sites = np.arange(layout.half) + parity * layout.half
    stencil, origins = leg_stencil(layout, sites, split, first=(1 - parity) * layout.half)
    stencil.table[:, 0] -= sites[0]
    table, interior = _interior_first(stencil.table)
    return replace(stencil, table=table, interior=interior), origins


def link_stencil(layout: Layout, steps: Sequence[Offset], split: Sequence[bool]) -> Stencil:
    """A stencil on all sites, whose halo slots follow the field's own sites."""
    # Alternate the parities, so that neighbours are visited at about the same time.
    sites = np.arange(layout.sites).reshape(2, -1).T.ravel()
    positions, width = layout.positions(sites), layout.lanes.width
    table = np.column_stack([sites, *(_neighbours(layout, sites, step) for step in steps)])
    cells, contents = [], []
    for column, step in enumerate(steps, start=1):
        rows, offsets = _rank_offsets(layout, positions, step, split)
        cells.append(rows * table.shape[1] + column)
        contents.append(
            np.dstack([offsets, *layout.locate(positions[rows] + step)]).astype(np.int32)
        )
    # Several steps lead to one halo vector: it is known by its lanes' ranks, sites and lanes.
    wanted = np.concatenate(contents).reshape(-1, width * 6)
    keys = wanted.view(np.dtype((np.void, wanted.itemsize * width * 6))).ravel()
    _, firsts, slots = np.unique(keys, return_index=True, return_inverse=True)
    table.flat[np.concatenate(cells)] = (layout.sites + slots) << ENTRY_SHIFT | GHOST
    lanes = wanted[firsts].reshape(-1, 6)
    targets = _slots_and_lanes(layout.sites, len(firsts), width).reshape(-1, 2)
    transfers = _transfers(lanes[:, :4], lanes[:, 4:], targets)
    return Stencil(*_interior_first(table), len(firsts), transfers)
