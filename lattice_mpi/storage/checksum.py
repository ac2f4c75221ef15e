"""A checksum of a global array that does not depend on how ranks share it. Serial.

The array is read as little-endian 64-bit words w_i, in C order. The checksum is the sum of
mix(w_i + (i + 1) G) modulo 2⁶⁴, with the constant G and the mixing function of SplitMix64.
Since mix is a bijection, a change within one word always shows. Ranks add their parts.
"""

from collections.abc import Iterable

import numpy as np

from lattice_mpi.storage.slabs import Piece

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CACHE_BYTES = 1 << 18


def partial_checksum(piece: Piece) -> int:
    """This piece's term in the checksum of the global array."""
    return sum(_mixed_sum(part) for part in piece.split(_CACHE_BYTES))


def total_checksum(terms: Iterable[int]) -> str:
    """The checksum, as 16 hexadecimal digits, from the terms of all pieces."""
    return f"{sum(terms) % 2**64:016x}"


def _mixed_sum(piece: Piece) -> int:
    words = _positions(piece) * _GOLDEN + piece.data.reshape(-1).view("<u8")
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return int(words.sum())


def _positions(piece: Piece) -> np.ndarray:
    """Each word's place in the global array, counted from 1."""
    stride = piece.data.itemsize // 8
    positions = np.arange(1, stride + 1, dtype=np.uint64)
    for axis in reversed(range(piece.data.ndim)):
        start = piece.origin[axis]
        along = np.arange(start, start + piece.data.shape[axis], dtype=np.uint64)
        positions = np.add.outer(along * np.uint64(stride), positions).reshape(-1)
        stride *= piece.shape[axis]
    return positions
