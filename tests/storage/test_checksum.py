import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.storage.checksum import partial_checksum, total_checksum
from lattice_mpi.storage.slabs import Piece, slabs

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=4).map(tuple)


def checksum(array):
    return total_checksum([partial_checksum(Piece.held_by_root(array, 0))])


def test_zeros_sum_the_published_outputs_of_splitmix64():
    outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert checksum(np.zeros(3)) == f"{sum(outputs) % 2**64:016x}"


@given(shapes, st.data())
def test_the_layout_does_not_matter(shape, data):
    array = np.random.default_rng(1).normal(size=shape) * (1 + 2j)
    cuts = [data.draw(st.integers(0, length)) for length in shape]
    halves = [(slice(0, cut), slice(cut, None)) for cut in cuts]
    pieces = [
        Piece(shape, tuple(part.start for part in box), array[box])
        for box in itertools.product(*halves)
    ]
    assert total_checksum(map(partial_checksum, pieces)) == checksum(array.reshape(-1))


def test_swapped_values_show():
    assert checksum(np.array([1.0, 2.0])) != checksum(np.array([2.0, 1.0]))


@given(shapes, st.integers(8, 2000))
def test_slabs_cover_an_array_in_order_and_within_the_limit(shape, limit):
    array = np.arange(np.prod(shape)).reshape(shape)
    parts = [array[box].reshape(-1) for box in slabs(shape, 8, limit)]
    assert max(part.nbytes for part in parts) <= limit
    assert np.array_equal(np.concatenate(parts), array.reshape(-1))
