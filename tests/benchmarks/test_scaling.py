"""The model behind the forecast for many ranks."""

import math

import pytest

from benchmarks import scaling
from lattice_mpi.kernels.gauge.links import DISPLACEMENTS
from lattice_mpi.lattice.layout import make_layouts
from lattice_mpi.lattice.stencil import hop_stencil, link_stencil


@pytest.mark.parametrize("ranks", [2, 8, 32, 256])
def test_the_model_counts_the_messages_that_the_code_sends(ranks):
    extents = (16, 16, 16, 16)
    shape = scaling.choose_shape(extents, ranks)
    local = tuple(extent // count for extent, count in zip(extents, shape, strict=True))
    split = [count > 1 for count in shape]
    layout, single = make_layouts(local, 256)
    free = {math.prod(local): scaling.Kernels(0, 0, 0, 0)}

    def cost(counts, latency, bandwidth):
        return scaling.modelled_seconds(
            extents, ranks, counts, free, scaling.Link(latency, bandwidth)
        )

    mvm, staples = scaling.Counts(1, 0, 0), scaling.Counts(0, 1, 0)
    hops = [t for parity in (0, 1) for t in hop_stencil(layout, parity, split)[0].transfers]
    assert cost(mvm, 1, math.inf) == len(hops)
    each = scaling.half_spinor_bytes(math.prod(local))
    assert scaling.interior_share(single, shape) == pytest.approx(
        hop_stencil(single, 0, split)[0].interior / single.half
    )
    assert cost(mvm, 0, 1) == each * sum(len(t.sources) for t in hops)
    transfers = link_stencil(layout, DISPLACEMENTS, split).transfers
    assert cost(staples, 1, math.inf) == sum(any(transfer.offset) for transfer in transfers)
