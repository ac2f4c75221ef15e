"""How large the blocks and the basis are, and what that costs. Serial: imports no numba.

Work is in MVMs: each part's flops over those of one application of the hopping term. So the same
run always counts the same, and the count is about in proportion to the time.
"""

import math
from dataclasses import dataclass
from typing import cast

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, MultigridSettings, shown_extents

SMOOTHING_STEPS = 6  # from 4 to 9, the time of a solve hardly changes
RELAXATION_STEPS = 20  # that turn noise into a first basis
FIRST_IMPROVEMENTS = 2
RESTART = 12  # cycles; about what single precision can use
USUAL_CYCLES = 2.5  # for each digit of |r|, with a good basis
_BEST_SIDE = 4
_USUAL_COARSE_ITERATIONS = 10


@dataclass(frozen=True)
class Sizes:
    """So many `vectors` on each `block`, for a representation of this `dimension`."""

    block: Extents
    vectors: int
    dimension: int

    @property
    def transfer(self) -> float:
        """The work of P or P† on half of the sites."""
        return self.vectors * 16 * self.dimension / self._hop_flops

    @property
    def coarse_application(self) -> float:
        """That of the coarse Schur complement, with nine matrices a site; deflation adds one."""
        return 10 * 8 * (2 * self.vectors) ** 2 / math.prod(self.block) / self._hop_flops

    @property
    def cycle(self) -> float:
        """That of a cycle, without its coarse solve."""
        return 1 + SMOOTHING_STEPS + 2 * self.transfer

    @property
    def rebuilding(self) -> float:
        """Gram-Schmidt is a pass over P a vector. Each column takes two hops and two of P†."""
        return self.vectors * 2 * self.transfer + 2 * self.vectors * (2 + 4 * self.transfer)

    @property
    def usual_cycle(self) -> float:
        return self.cycle + _USUAL_COARSE_ITERATIONS * self.coarse_application

    @property
    def usual_improvement(self) -> float:
        return self.vectors * self.usual_cycle + self.rebuilding

    @property
    def usual_set_up(self) -> float:
        first = self.vectors * (1 + RELAXATION_STEPS) + self.rebuilding
        return first + FIRST_IMPROVEMENTS * self.usual_improvement

    def bytes_per_site(self, even_odd: bool) -> float:
        """The vectors and GMRES's fields, P and two more spinors, the coarse matrices and modes."""
        spinor = 4 * 8 * self.dimension
        fields = (self.vectors + 2 * RESTART) * (0.5 if even_odd else 1) + self.vectors / 2 + 2
        return fields * spinor + 44 * (2 * self.vectors) ** 2 / math.prod(self.block)

    @property
    def _hop_flops(self) -> int:
        return 8 * self.dimension * (7 + 16 * self.dimension)


def multigrid_sizes(settings: MultigridSettings, local_extents: Extents, dimension: int) -> Sizes:
    """Those of the settings, with what they leave open chosen for this rank's lattice."""
    halves = [extent // 2 for extent in local_extents]
    block = settings.block or cast(Extents, tuple(map(_best_side, halves)))
    if any(half % side for half, side in zip(halves, block, strict=True)):
        raise InputError(
            f"solver.multigrid: block {shown_extents(block)} must divide half of a rank's "
            f"lattice, which is {shown_extents(halves)}"
        )
    room = 2 * dimension * math.prod(block)  # the components of one chirality on a block
    # The density of low modes grows with the dimension.
    vectors = settings.vectors or min(4 * dimension + 4, 24, max(room // 8 * 2, 2))
    if vectors > room // 2:
        raise InputError(
            f"solver.multigrid: a block of {shown_extents(block)} has room for only {room // 2} "
            f"vectors, not {vectors}; take fewer, or a larger block"
        )
    return Sizes(block, vectors, dimension)


def _best_side(half: int) -> int:
    divisors = (side for side in range(1, half + 1) if half % side == 0)
    return min(divisors, key=lambda side: abs(math.log(side / _BEST_SIDE)))
