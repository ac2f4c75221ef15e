"""Memory for fields: aligned, on huge pages where the system gives them, and staggered."""

import math
import mmap
from contextlib import suppress

import numpy as np

_HUGE_PAGE = 2 << 20
_LEAST_ARENA = 2 * _HUGE_PAGE
_CACHE_LINE = 64
# Fields have sizes that are powers of two. Without a gap, their sites would share cache sets.
_GAP = 17 * _CACHE_LINE

_free = np.empty(0, dtype=np.uint8)
_arenas = 0


def zeros(shape: tuple[int, ...], dtype: type[np.floating]) -> np.ndarray:
    """Like `numpy.zeros`. An arena is returned to the system when its last field goes."""
    global _free, _arenas
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > len(_free):
        _arenas += 1
        _free = _arena(max(size, _LEAST_ARENA), offset=_arenas % 61 * _GAP)
    field = _free[:size]
    _free = _free[size + -size % _CACHE_LINE + _GAP :]
    return field.view(dtype).reshape(shape)


def _arena(size: int, offset: int) -> np.ndarray:
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    memory = mmap.mmap(-1, size + offset + _HUGE_PAGE, flags=flags)
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    arena = np.frombuffer(memory, dtype=np.uint8)
    return arena[-arena.ctypes.data % _HUGE_PAGE + offset :]
