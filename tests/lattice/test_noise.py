"""Random numbers depend on seed, trajectory, purpose and global site, and on nothing else."""

import itertools

import numpy as np
import scipy.stats
from mpi4py import MPI

from lattice_mpi.lattice.fields import Space
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.parallel.grid import ProcessGrid
from tests.cases import LAYOUTS, for_each
from tests.reference.dirac import even_sites

ALONE = ProcessGrid((6, 8, 10, 4), comm=MPI.COMM_SELF)


def drawn(noise, purpose="test", grid=ALONE, bits=128, even_only=False, variance=1.0):
    field = Space(Lattice(grid, bits), 16, even_only).zeros()
    noise.fill_gaussian(field, purpose, variance)
    return field.block()


@for_each(LAYOUTS)
def test_noise_does_not_depend_on_the_layout(case):
    grid = ProcessGrid(case.extents, case.ranks)
    whole = drawn(Noise(7, 3), grid=ProcessGrid(case.extents, comm=MPI.COMM_SELF))
    found = drawn(Noise(7, 3), grid=grid, bits=case.vector_bits, even_only=case.even_odd)
    expected = whole * (even_sites(case.extents)[..., 0] if case.even_odd else 1)
    assert np.array_equal(found, expected[grid.slices])


def test_noise_is_normal_and_white():
    values = drawn(Noise(1, 1), variance=2.0) / np.sqrt(2)
    assert scipy.stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    standard_error = values.size**-0.5
    assert abs((values**2).mean() - 1) < 4 * np.sqrt(2) * standard_error
    for axis in range(5):
        assert abs((values * np.roll(values, 1, axis)).mean()) < 4 * standard_error


def test_streams_are_uncorrelated():
    noises = [Noise(1, 1), Noise(2, 1), Noise(1, 2), Noise(1 + 2**32, 1), Noise(1, 1, "probe ")]
    streams = [*map(drawn, noises), drawn(Noise(1, 1), "other")]
    for first, second in itertools.combinations(streams, 2):
        assert abs((first * second).mean()) < 4 / np.sqrt(first.size)  # standard errors


def test_the_metropolis_number_is_uniform():
    numbers = [Noise(1, trajectory).uniform("Metropolis") for trajectory in range(5000)]
    assert 0 < min(numbers) < max(numbers) < 1
    assert scipy.stats.kstest(numbers, "uniform").pvalue > 1e-3
