"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC11)."""

import numpy as np
from numba import types
from numba.extending import register_jitable

_WORD = np.uint64(0xFFFFFFFF)
_BITS = np.uint64(32)
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))


@register_jitable
def philox(counter: tuple, key: tuple) -> tuple:
    """Four 32-bit words from a counter of four and a key of two, each held in a uint64."""
    a, b, c, d = counter
    key_a, key_b = key
    for _ in range(10):
        left, right = _MULTIPLIERS[0] * a, _MULTIPLIERS[1] * c
        a, b, c, d = (
            (right >> _BITS) ^ b ^ key_a,
            right & _WORD,
            (left >> _BITS) ^ d ^ key_b,
            left & _WORD,
        )
        key_a, key_b = (key_a + _KEY_STEPS[0]) & _WORD, (key_b + _KEY_STEPS[1]) & _WORD
    return a, b, c, d


@register_jitable
def _open_unit_interval(high: np.uint64, low: np.uint64) -> float:
    return (float(((high << _BITS) | low) >> np.uint64(12)) + 0.5) * 2.0**-52


@register_jitable
def uniform_pair(seed: int, trajectory: int, stream: int, site: int, draw: int) -> tuple:
    """Two numbers in (0, 1). Limits: seed 2⁶⁴, trajectory and stream 2³², site 2⁴⁸, draw 2¹⁶."""
    key, place = np.uint64(seed), np.uint64(site) | (np.uint64(draw) << np.uint64(48))
    counter = (place & _WORD, place >> _BITS, np.uint64(trajectory), np.uint64(stream))
    a, b, c, d = philox(counter, (key & _WORD, key >> _BITS))
    return _open_unit_interval(a, b), _open_unit_interval(c, d)


FILL_GAUSSIAN = types.void(
    types.float64[:, :, ::1], types.int64[:, ::1], types.float64, *[types.uint64] * 3
)


def fill_gaussian(
    out: np.ndarray, sites: np.ndarray, sigma: float, seed: int, trajectory: int, stream: int
) -> None:
    """Fill [site, real, lane] by Box-Muller; `sites[site, lane]` are the global site numbers."""
    for site in range(out.shape[0]):
        for draw in range(out.shape[1] // 2):
            for lane in range(out.shape[2]):
                u, v = uniform_pair(seed, trajectory, stream, sites[site, lane], draw)
                radius, angle = sigma * np.sqrt(-2 * np.log(u)), 2 * np.pi * v
                out[site, 2 * draw, lane] = radius * np.cos(angle)
                out[site, 2 * draw + 1, lane] = radius * np.sin(angle)
