import numpy as np
import pytest

from lattice_mpi.statistics.density import near_pairs, spread
from lattice_mpi.statistics.estimates import mean, variance


@pytest.mark.parametrize(("shape", "gain"), [((8, 6, 8, 4), 3), ((4, 4, 4, 4), 1.2)])
def test_the_density_gives_the_variance_of_its_sum_with_less_noise(shape, gain):
    white = np.random.default_rng(1).standard_normal((300, *shape))
    samples = 50 + white + np.roll(white, 1, axis=1)  # neighbours are correlated
    squares = samples.sum(axis=(1, 2, 3, 4))
    pairs, share = np.array([near_pairs(sample) for sample in samples]).T
    found = mean(spread(squares, pairs, share[0]))
    assert abs(found.value - 4 * np.prod(shape)) < 3 * found.error
    assert found.error < variance(squares).error / gain
