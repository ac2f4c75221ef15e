"""Fields that depend on a site's time slice or on the boundaries, and sums by time slice."""

import numpy as np

from lattice_mpi.backends.memory import read, write
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.theory.boundary import Boundary


def coordinates(lattice: Lattice) -> np.ndarray:
    """[direction, site, lane], on the whole lattice."""
    return np.moveaxis(lattice.double.positions() + lattice.grid.origin, -1, 0)


def _holding(lattice: Lattice, values: np.ndarray) -> Field:
    """The field of real or complex `values` [site, lane, number]."""
    reals = np.ascontiguousarray(values).view(np.float64)
    field = Space(lattice, reals.shape[-1]).zeros()
    write(field.data, reals.transpose(0, 2, 1))
    return field


def by_time(lattice: Lattice, table: np.ndarray) -> Field:
    """The field that has the reals `table[t]` on each site of the slice t."""
    return _holding(lattice, table.astype(float)[coordinates(lattice)[0]])


def slice_sums(field: Field) -> np.ndarray:
    """Collective: [time, real]."""
    lattice = field.space.lattice
    times, slices = coordinates(lattice)[0].ravel(), lattice.grid.extents[0]
    reals = np.moveaxis(read(field.data), 1, 0)
    sums = np.array([np.bincount(times, x.ravel(), slices) for x in reals])
    return lattice.grid.comm.allreduce(sums).T


def keep_slices(field: Field, slices: range) -> None:
    """Make a field in double precision vanish on all other time slices."""
    times = coordinates(field.space.lattice)[0, : len(field.data)]
    write(field.data, read(field.data) * ((slices.start <= times) & (times < slices.stop))[:, None])


def hop_factors(lattice: Lattice, boundary: Boundary, sizes: tuple[float, float]) -> Field:
    """The factor on each link of a hop, which is complex if the boundary is.

    `sizes` are those in time and in space. The links that leave the last slice in a direction carry
    its phase. With open boundaries, no link touches the first or the last time slice.
    """
    places, last = np.moveaxis(coordinates(lattice), 0, -1), np.array(lattice.grid.extents) - 1
    factors = np.where(places == last, boundary.phases, 1.0) * np.repeat(sizes, (1, 3))
    if boundary.is_open:
        starts = places[..., :1]
        factors *= (starts > 0) & (starts + np.array([1, 0, 0, 0]) < last[0])
    return _holding(lattice, factors)
