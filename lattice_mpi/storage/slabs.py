"""Boxes of an array, and cutting an array into boxes of bounded size. Serial."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Piece:
    """One rank's part of a global array: `data`, which may be empty, lies at `origin`."""

    shape: tuple[int, ...]
    origin: tuple[int, ...]
    data: np.ndarray

    @classmethod
    def held_by_root(cls, array: np.ndarray, rank: int) -> "Piece":
        """An array that every rank has, and that rank 0 alone contributes."""
        return cls(array.shape, (0,) * array.ndim, array if rank == 0 else array[:0])

    def split(self, limit: int) -> Iterator["Piece"]:
        """Smaller pieces of at most `limit` bytes, each contiguous in memory."""
        for box in slabs(self.data.shape, self.data.itemsize, limit):
            origin = tuple(start + cut.start for start, cut in zip(self.origin, box, strict=True))
            yield Piece(self.shape, origin, np.ascontiguousarray(self.data[box]))


def slabs(shape: tuple[int, ...], itemsize: int, limit: int) -> Iterator[Box]:
    """Boxes of at most `limit` bytes that cover an array once, in C order."""
    if 0 in shape:
        return
    axis = 0
    while axis < len(shape) - 1 and math.prod(shape[axis + 1 :]) * itemsize > limit:
        axis += 1
    step = max(1, limit // (math.prod(shape[axis + 1 :]) * itemsize))
    whole = tuple(slice(0, length) for length in shape[axis + 1 :])
    for index in np.ndindex(shape[:axis]):
        single = tuple(slice(place, place + 1) for place in index)
        for start in range(0, shape[axis], step):
            yield (*single, slice(start, min(start + step, shape[axis])), *whole)
