"""The coordinates in which the smooth curves are polynomials. Serial."""

import math
from dataclasses import dataclass

import numpy as np

from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.point import Level
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.paper import Values


@dataclass(frozen=True)
class MassScale:
    """Turns a level's masses into logarithms of its operators' lowest eigenvalues."""

    theory: Theory
    critical_mass: float
    sea_mass: float  # a typical one, about which the curves expand

    @property
    def _is_twisted(self) -> bool:
        """Whether the Hasenbusch masses add in quadrature."""
        return self.theory.species is not None and self.theory.species.hasenbusch == "twisted"

    def log_mass(self, mass: float, mu: Values = 0.0, volume_ratio: float = 1.0) -> Values:
        """The logarithm of the lowest eigenvalue, which the masses or else the box set."""
        extents, species = self.theory.extents, self.theory.species
        side = (math.prod(extents) ** 0.25 if extents else priors.TYPICAL_SIDE) * volume_ratio**0.25
        floor = math.hypot(priors.BOX_GAP / side, species.twisted_mass if species else 0.0)
        quark = mass - self.critical_mass
        shifted = np.hypot(quark, mu) if self._is_twisted else quark + mu
        return np.log(np.hypot(shifted, floor) / priors.TYPICAL_MASS)

    def gap(self, level: Level) -> Values:
        """What the force of a ratio is proportional to, while its two masses are close."""
        power = 2 if self._is_twisted else 1
        return level.heavy**power - level.light**power

    def softening(self, level: Level, volume_ratio: float) -> Values:
        """The factor by which a larger volume lowers the lowest eigenvalue in a level's solves."""
        if not level.kind.solving or volume_ratio <= 1:
            return 1.0
        lightest = level.mass, level.light
        return np.exp(self.log_mass(*lightest) - self.log_mass(*lightest, volume_ratio))

    def features(self, level: Level) -> dict[str, Values]:
        """The powers of v, d and z that `priors` defines."""
        if not level.kind.solving:
            return {"1": 1.0}
        sea = self.log_mass(level.mass)
        z = sea - self.log_mass(self.sea_mass)
        features = {"1": 1.0, "z": z}
        if level.kind.tuned:
            v = self.log_mass(level.mass, level.heavy)
            features |= {"v": v, "v2": v**2, "v3": v**3, "v4": v**4}
        if level.kind.tuned and not level.kind.is_determinant:
            d = self.log_mass(level.mass, level.light) - sea
            features |= {"d": d, "d2": d**2, "d3": d**3, "dv": d * v}
        return features
