"""Layouts and stencils on arbitrary even extents, with no kernel and no MPI."""

import math

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from lattice_mpi.backends.argument import ENTRY_SHIFT, GHOST
from lattice_mpi.kernels.fermions.legs import LEGS
from lattice_mpi.kernels.gauge.links import DISPLACEMENTS
from lattice_mpi.lattice.layout import make_layouts
from lattice_mpi.lattice.stencil import hop_stencil, link_stencil

EXTENTS = st.tuples(*[st.sampled_from([2, 4, 6, 8, 10, 12])] * 4)
BITS = st.sampled_from([128, 256, 512])
SPLITS = st.tuples(*[st.booleans()] * 4)


def reached(positions, entries):
    """The position behind each lane of a column of entries."""
    width = positions.shape[1]
    swaps = entries[:, None] & (width - 1) & np.where(entries[:, None] & GHOST, 0, -1)
    return positions[entries[:, None] >> ENTRY_SHIFT, np.arange(width) ^ swaps]


def assert_neighbours(layout, split, found, expected):
    """Positions beyond a split face belong to another rank; the others wrap around."""
    assert not np.where(split, found - expected, (found - expected) % layout.extents).any()


@given(EXTENTS, BITS)
@example((2, 2, 2, 2), 512)
@example((6, 10, 6, 10), 512)
def test_each_site_has_one_place_and_each_vector_one_parity(extents, bits):
    double, single = make_layouts(extents, bits)
    assert (double.lanes.width, single.lanes.width) in [(bits // 64, bits // 32), (8, 8)]
    for layout in (double, single):
        positions = layout.positions()
        assert len(np.unique(positions.reshape(-1, 4), axis=0)) == math.prod(extents)
        assert layout.sites * layout.lanes.width == math.prod(extents)
        assert ((np.arange(layout.sites) >= layout.half) == positions.sum(axis=2).T % 2).all()
        assert np.array_equal(positions[layout.locate(positions + extents)], positions)
    assert np.array_equal(double.positions().reshape(single.positions().shape), single.positions())


@given(EXTENTS, BITS)
def test_a_block_survives_the_layout(extents, bits):
    block = np.arange(3.0 * math.prod(extents)).reshape(*extents, 3)
    for layout in make_layouts(extents, bits):
        field = np.empty((layout.sites, 3, layout.lanes.width))
        layout.from_block(block, field)
        assert np.array_equal(layout.to_block(field), block)


@given(EXTENTS, BITS, SPLITS)
def test_the_link_stencil_and_its_halo_reach_each_neighbour(extents, bits, split):
    layout, _ = make_layouts(extents, bits)
    stencil = link_stencil(layout, DISPLACEMENTS, split)
    here = layout.positions()
    known = np.concatenate([here, np.full((stencil.ghosts, *here.shape[1:]), -99)])
    for transfer in stencil.transfers:
        origin = np.multiply(transfer.offset, extents)
        known[tuple(transfer.targets.T)] = here[tuple(transfer.sources.T)] + origin
    sites, *columns = stencil.table.T
    assert sorted(sites) == list(range(layout.sites))
    for step, entries in zip(DISPLACEMENTS, columns, strict=True):
        assert_neighbours(layout, split, reached(known, entries), here[sites] + step)
        assert not (entries[: stencil.interior] & GHOST).any()


@given(EXTENTS, BITS, SPLITS, st.sampled_from([0, 1]))
def test_the_hop_stencil_and_its_halo_reach_each_neighbour(extents, bits, split, parity):
    for layout in make_layouts(extents, bits):
        stencil, sources = hop_stencil(layout, parity, split)
        here, there = np.roll(np.split(layout.positions(), 2), parity, axis=0)
        ghosts = reached(there, sources[:, 1])
        for transfer in stencil.transfers:
            origin = np.multiply(transfer.offset, extents)
            ghosts[tuple(transfer.targets.T)] = ghosts[tuple(transfer.sources.T)] + origin
        sites, *columns = stencil.table.T
        assert sorted(sites) == list(range(layout.half))
        for (mu, sign), entries in zip(LEGS, columns, strict=True):
            entries = entries + np.where(entries & GHOST, layout.half << ENTRY_SHIFT, 0)
            found = reached(np.concatenate([there, ghosts]), entries)
            assert_neighbours(layout, split, found, here[sites] + sign * np.eye(4, dtype=int)[mu])
            assert not (entries[: stencil.interior] & GHOST).any()
        # Nothing is sent but the faces of one parity.
        faces = sum(math.prod(extents) // extents[mu] for mu in range(4) if split[mu])
        assert sum(len(transfer.sources) for transfer in stencil.transfers) == faces
