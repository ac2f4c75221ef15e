"""The weights of the gauge action's loops: S = β Σ weight · (1 - Re Tr U / N). Serial.

On an anisotropic lattice they are those of Edwards, Joó and Lin, arXiv:0803.3960, and at an open
boundary those of Lüscher and Schaefer, arXiv:1206.2809.
"""

from enum import IntEnum

import numpy as np


class Loop(IntEnum):
    """A kind of loop, by how many of its links point in time: none, two or four."""

    SPATIAL_PLAQUETTE = 0
    TEMPORAL_PLAQUETTE = 1
    SPATIAL_RECTANGLE = 2
    WIDE_RECTANGLE = 3
    TALL_RECTANGLE = 4

    @staticmethod
    def plaquette(mu: int, nu: int) -> "Loop":
        return Loop.SPATIAL_PLAQUETTE if mu and nu else Loop.TEMPORAL_PLAQUETTE

    @staticmethod
    def rectangle(long: int, short: int) -> "Loop":
        """With two links along the first direction."""
        if long and short:
            return Loop.SPATIAL_RECTANGLE
        return Loop.WIDE_RECTANGLE if long else Loop.TALL_RECTANGLE


# For each `Loop`: how many start at a site, and how many further time slices they reach.
PER_SITE = np.array([3, 3, 6, 3, 3])
_HEIGHTS = np.array([0, 1, 0, 1, 2])
PLAQUETTES, RECTANGLES = np.array([1.0, 1, 0, 0, 0]), np.array([0.0, 0, 1, 1, 1])


def loop_weights(
    c1: float, anisotropy: float = 1.0, has_tall: bool = True, u_s: float = 1.0, u_t: float = 1.0
) -> np.ndarray:
    """For each `Loop`. A plaquette loses 4 c1 for each kind of rectangle in its plane.

    That keeps β = 2N/g² for any c1 (Weisz, Nucl. Phys. B212 (1983) 1).
    """
    tall = c1 * has_tall
    plain = np.array([1 - 8 * c1, 1 - 4 * (c1 + tall), c1, c1, tall])
    in_time, lengths = 2 * _HEIGHTS, np.array([4, 4, 6, 6, 6])
    tadpoles = u_t**in_time * u_s ** (lengths - in_time)
    return plain * np.where(in_time, anisotropy, 1 / anisotropy) / tadpoles


def by_slice(weights: np.ndarray, slices: int, is_open: bool, c_g: float = 1.0) -> np.ndarray:
    """[time, `Loop`]. The loops within an open boundary get the factor c_G / 2."""
    table = np.tile(weights, (slices, 1))
    if is_open:
        table[[0, -1]] *= np.where(_HEIGHTS, 1, c_g / 2)
    return table


def count(table: np.ndarray, is_open: bool) -> float:
    """The sum of such weights over the loops at one point in space. None crosses an open end."""
    exists = np.arange(len(table))[:, None] + _HEIGHTS * is_open < len(table)
    return float((table * exists * PER_SITE).sum())
