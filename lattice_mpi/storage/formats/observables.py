"""The two numbers by which formats identify a field. All calls are collective.

They use numpy, so that reading a file compiles nothing.
"""

import math
from itertools import combinations

import numpy as np

from lattice_mpi.parallel.partition import Partition
from lattice_mpi.storage.links import ends_open

# So few that the products of a chunk stay in the cache.
_SITES_AT_ONCE = 2048


def is_open(block: np.ndarray, partition: Partition) -> bool:
    """Whether the links that leave the last time slice are zero, as with open boundaries."""
    at_end = partition.slices[0].stop == partition.extents[0]
    return all(partition.comm.allgather(not at_end or ends_open(block)))


def plaquette(block: np.ndarray, partition: Partition, as_in_a_run: bool = True) -> float:
    """The mean of Re Tr U_p / N over all plaquettes.

    A run with open boundaries leaves out those that are absent, and counts half of those within a
    boundary. Other codes' headers count each, the absent ones as zero.
    """
    slices, first = partition.extents[0], partition.slices[0].start
    has_ends = as_in_a_run and is_open(block, partition)
    beyond = [
        partition.from_neighbour(block[(slice(None),) * axis + (slice(1),)], axis, 1)
        for axis in range(4)
    ]
    sums = []
    later = _by_entry(block[0])
    for time in range(len(block)):
        here = later
        later = _by_entry(block[time + 1] if time + 1 < len(block) else beyond[0][0])
        faces = [_by_entry(face[time]) for face in beyond[1:]]
        for mu, nu in combinations(range(4), 2):
            one_way = (here[mu], _ahead(here, later, faces, nu, mu))
            other_way = (here[nu], _ahead(here, later, faces, mu, nu))
            is_half = has_ends and mu > 0 and first + time in (0, slices - 1)
            sums.append(_overlap(one_way, other_way) / (1 + is_half))
    return _mean(sums, partition) / (6 * block.shape[-1] * (1 - has_ends / slices))


def link_trace(block: np.ndarray, partition: Partition) -> float:
    """The mean of Re Tr U / N over all links."""
    sums = [block[..., colour, colour].real.sum() for colour in range(block.shape[-1])]
    return _mean(sums, partition) / (4 * block.shape[-1])


def _mean(sums: list[float], partition: Partition) -> float:
    return math.fsum(partition.comm.allgather(math.fsum(sums))) / partition.volume


def _by_entry(links: np.ndarray) -> np.ndarray:
    """A time slice as [direction, N, N, x, y, z], for which numpy's inner loops are long."""
    result = np.empty((*links.shape[3:], *links.shape[:3]), links.dtype)
    for x, plane in enumerate(links):
        result[:, :, :, x] = plane.transpose(2, 3, 4, 0, 1)
    return result


def _ahead(
    here: np.ndarray, later: np.ndarray, faces: list[np.ndarray], direction: int, axis: int
) -> np.ndarray:
    """U_direction(x + axis) on one time slice."""
    if axis == 0:
        return later[direction]
    inside = here[direction][(slice(None),) * (axis + 1) + (slice(1, None),)]
    return np.concatenate([inside, faces[axis - 1][direction]], axis=axis + 1)


def _overlap(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> float:
    """The sum over sites of Re Tr[(A B) (C D)†], for the pairs (A, B) and (C, D)."""
    factors = [links.reshape(*links.shape[:2], -1) for links in (*first, *second)]
    total = 0.0
    for start in range(0, factors[0].shape[-1], _SITES_AT_ONCE):
        a, b, c, d = (factor[..., start : start + _SITES_AT_ONCE] for factor in factors)
        total += np.vdot(_product(c, d), _product(a, b)).real
    return total


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    product = left[:, 0, None] * right[0]
    for inner in range(1, len(right)):
        product += left[:, inner, None] * right[inner]
    return product
