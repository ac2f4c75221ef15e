"""The clover-leaf field strength, on links of any `MatrixKind`.

    L_μν = the four plaquettes of the plane that start and end at x, all turning from μ to ν
    F_μν = (L_μν - L_μν†) / 8, which is anti-Hermitian

(Sheikholeslami and Wohlert, Nucl. Phys. B259 (1985) 572.)
"""

from itertools import combinations, product
from typing import Any

import numpy as np

from lattice_mpi.kernels.algebra.arrays import Array
from lattice_mpi.kernels.algebra.neighbourhood import UNIT, Neighbourhood, steps_of
from lattice_mpi.kernels.algebra.numbers import dagger

PLANES = tuple(combinations(range(4), 2))
# All eight neighbours in each plane.
CLOVER_STEPS = steps_of(
    a * UNIT[mu] + b * UNIT[nu] for mu, nu in PLANES for a, b in product((0, 1, -1), repeat=2)
)


def _leaves(here: Neighbourhood, mu: int, nu: int) -> Any:
    """L_μν at the site, as a matrix of `here.matrices`. `here` has the `CLOVER_STEPS`."""
    m, total = here.matrices, None
    round_trip = [(mu, 1), (nu, 1), (mu, -1), (nu, -1)]
    for turn in range(4):
        position, legs = np.zeros(4, dtype=int), []
        for direction, sign in round_trip[turn:] + round_trip[:turn]:
            legs.append(here.leg(direction, sign, position))
            position = position + sign * UNIT[direction]
        total = m.product(m.product(*legs[:2]), m.product(*legs[2:]), total)
    return total


def field_strength(here: Neighbourhood, mu: int, nu: int) -> Array:
    """F_μν at the site, as one of `here.matrices.arrays`."""
    m = here.matrices
    strength = m.arrays.new(here.kind.size, here.kind.size, here.kind.real)
    with m.temporaries():
        total = m.elements(_leaves(here, mu, nu))
        for at in m.arrays.tiles(strength):
            strength[at] = (total[at] - dagger(total)[at]) * 0.125
    return strength
