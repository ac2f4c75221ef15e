import math
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.parallel.decomposition import choose_shape, count_tiles, place_ranks, surface
from lattice_mpi.parallel.nodes import cpu_shortage
from tests.support import finish, start_cli
from tests.workflows.jobs import gauge_run


def sites_between_nodes(extents, shape, ranks_by_place, node_of_rank):
    nodes = np.array(node_of_rank)[ranks_by_place].reshape(shape)
    local = [extent // count for extent, count in zip(extents, shape, strict=True)]
    return sum(
        2 * np.sum(nodes != np.roll(nodes, 1, axis)) * math.prod(local) // local[axis]
        for axis in range(4)
    )


@given(
    extents=st.tuples(*[st.sampled_from([16, 24, 32, 64])] * 4),
    nodes=st.sampled_from([2, 4, 8, 16]),
    per_node=st.sampled_from([1, 4, 16]),
    cyclic=st.booleans(),
)
def test_the_surface_between_nodes_is_that_of_one_rank_a_node(extents, nodes, per_node, cyclic):
    ranks = nodes * per_node
    node_of_rank = [r % nodes if cyclic else r - r % per_node for r in range(ranks)]
    shape = choose_shape(extents, ranks, nodes=count_tiles(node_of_rank))
    placed = place_ranks(extents, shape, node_of_rank)
    assert placed[0] == 0 and sorted(placed) == list(range(ranks))
    least = nodes * surface(extents, choose_shape(extents, nodes))
    assert sites_between_nodes(extents, shape, placed, node_of_rank) == least


@pytest.mark.parametrize(
    ("cpus", "nodes", "words"),
    [
        ([{0, 1, 2, 3}, {4, 5, 8}], [0, 0], "rank 1 is bound to CPUs 4-5,8"),
        ([{0, 1, 2, 3}] * 2, [0, 0], "2 ranks, from rank 0 on, share CPUs 0-3"),
        ([{0, 1, 2, 3}] * 2, [0, 1], None),
    ],
)
def test_too_few_cpus_are_named(monkeypatch, cpus, nodes, words):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    shortage = cpu_shortage(4, list(map(frozenset, cpus)), nodes)
    assert words in shortage if words else shortage is None


def test_a_run_bound_to_one_cpu_warns_of_its_threads(tmp_path):
    cpu = min(os.sched_getaffinity(0))
    arguments = ("run", gauge_run(tmp_path), "--threads", 2)
    done = finish(start_cli(*arguments, preexec_fn=lambda: os.sched_setaffinity(0, {cpu})))
    assert done.returncode == 0 and f"rank 0 is bound to CPU {cpu}" in done.stderr
