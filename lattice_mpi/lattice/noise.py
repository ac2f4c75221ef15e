"""Random numbers that depend only on the seed, the trajectory, their purpose and the global site.

Nothing here is collective, and there is no state to save.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from numba import types

from lattice_mpi.backends.cpu import philox
from lattice_mpi.backends.program import compiled
from lattice_mpi.lattice.fields import Field

_UNIFORM_PAIR = types.UniTuple(types.float64, 2)(*[types.uint64] * 5)


@dataclass(frozen=True)
class Noise:
    """One trajectory's random numbers. `prefix` sets other uses apart from the Markov chain."""

    seed: int
    trajectory: int
    prefix: str = ""

    def _identity(self, purpose: str) -> tuple[np.uint64, ...]:
        stream = zlib.crc32(f"{self.prefix}{purpose}".encode())
        return tuple(map(np.uint64, (self.seed, self.trajectory, stream)))

    def fill_gaussian(self, field: Field, purpose: str, variance: float) -> None:
        """Give each real of a double-precision field a normal value."""
        fill = compiled(philox.fill_gaussian, philox.FILL_GAUSSIAN)
        fill(field.data, field.space.lattice.global_sites, variance**0.5, *self._identity(purpose))

    def uniform(self, purpose: str) -> float:
        """One number in (0, 1), equal on all ranks."""
        return compiled(philox.uniform_pair, _UNIFORM_PAIR)(*self._identity(purpose), 0, 0)[0]
