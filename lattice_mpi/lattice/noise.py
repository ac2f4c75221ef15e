"""Random numbers that depend only on the seed, the trajectory, their purpose and the global site.

Nothing here is collective, and there is no state to save.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from lattice_mpi.backends.program import Program
from lattice_mpi.kernels.linear.noise import gaussian, uniform_pair
from lattice_mpi.lattice.fields import Field


@dataclass(frozen=True)
class Noise:
    """One trajectory's random numbers. `prefix` sets other uses apart from the Markov chain."""

    seed: int
    trajectory: int
    prefix: str = ""

    def _identity(self, purpose: str) -> tuple[int, int, int]:
        return int(self.seed), int(self.trajectory), zlib.crc32(f"{self.prefix}{purpose}".encode())

    def fill_gaussian(self, field: Field, purpose: str, variance: float) -> None:
        """Give each real of a double-precision field a normal value."""
        space = field.space
        if space.components > 1:
            for place, component in enumerate(field.components):
                self.fill_gaussian(component, f"{purpose}, component {place}", variance)
            return
        fill = gaussian(space.layout.lanes).over(
            range(space.sites),
            out=field.data,
            sites=space.lattice.global_sites_for_kernels,
            reals=space.reals,
            draws=space.reals // 2,
            identity=np.array(self._identity(purpose), dtype=np.uint64),
            sigma=np.array([variance**0.5]),
        )
        Program([fill])()

    def uniform(self, purpose: str) -> float:
        """One number in (0, 1), equal on all ranks."""
        return uniform_pair(*self._identity(purpose), 0, 0)[0]
