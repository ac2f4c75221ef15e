"""Boundary signs that a writer left in the links. Only `remove_signs` is collective.

`extents` are the file's, whose field the blocks may repeat.
"""

import numpy as np

from lattice_mpi.parallel.partition import Partition
from lattice_mpi.schema.values import DIRECTIONS
from lattice_mpi.settings.model import Extents

# For a direction, the coordinate along it at which its links were negated.
Signs = dict[int, int]


def remove_signs(block: np.ndarray, extents: Extents, partition: Partition) -> Signs:
    """Negate in place each direction's one slice of links that have the determinant -1.

    One link a slice is looked at: if the others differ from it, the caller finds them outside the
    group. For even N nothing shows a sign, since -U is in the group.
    """
    signs = {}
    for axis in range(4) if block.shape[-1] % 2 else ():
        links, places = _slices(block, axis, extents, partition)
        with np.errstate(all="ignore"):
            negative = np.abs(np.linalg.det(links[:, 0, 0, 0]) + 1) < 0.5
        found = set().union(*partition.comm.allgather(places[negative].tolist()))
        if len(found) == 1:
            signs[axis] = found.pop()
    negate(signs, block, extents, partition)
    return signs


def ran_periodic(signs: Signs, format: str) -> bool:
    """Whether the signs show that the writer's quarks were periodic in time.

    An antiperiodic build of HiRep (aa1b077) flips a slice of fundamental links as it reads or
    writes them, but not after a unit or random start. Such a run is periodic, and so is any HiRep
    job that reads its fields, since the sign in the file cancels that of the boundary.
    """
    return format == "hirep" and 0 in signs


def warnings(signs: Signs, format: str) -> list[str]:
    """What a user should know of them."""
    found = [
        f"its {DIRECTIONS[axis]} links at {DIRECTIONS[axis]} = {place} carried a boundary sign, "
        "which was removed"
        for axis, place in signs.items()
    ]
    if ran_periodic(signs, format):
        found.append(
            "in HiRep that sign cancels the antiperiodic one, so its quarks were periodic in time "
            'on this field; to continue its ensemble, set action.time_boundary = "periodic"'
        )
    return found


def negate(signs: Signs, block: np.ndarray, extents: Extents, partition: Partition) -> None:
    """Put the signs into the links, or take them out again."""
    for axis, place in signs.items():
        links, places = _slices(block, axis, extents, partition)
        with np.errstate(all="ignore"):
            links[places == place] *= -1


def _slices(
    block: np.ndarray, axis: int, extents: Extents, partition: Partition
) -> tuple[np.ndarray, np.ndarray]:
    """A view of the links along `axis` with that axis first, and their coordinates in the file."""
    cut = partition.slices[axis]
    places = np.arange(cut.start, cut.stop) % extents[axis]
    return np.moveaxis(block[..., axis, :, :], axis, 0), places
