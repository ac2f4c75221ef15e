"""The coordinates in which the smooth curves are polynomials. Serial."""

import math
from dataclasses import dataclass

import numpy as np

from lattice_mpi.statistics.replicas import CENTRAL
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.model.gap import Gap
from lattice_mpi.tuning.paper import Values


@dataclass(frozen=True)
class MassScale:
    """Turns a term's masses, lattice and τ into the variables that `priors` defines.

    Attributes
    ----------
    critical_masses, gaps
        Each species'.
    sea_mass
        A typical one of the tuned species, about which the curves expand.
    """

    theory: Theory
    critical_masses: tuple[float, ...]
    gaps: tuple[Gap, ...]
    sea_mass: float

    def log_mass(self, term: Term, mass: float, mu: Values = 0.0) -> Values:
        """The logarithm of an operator's distance from the critical one, which the box limits."""
        place, volume = term.force.species or 0, self.theory.volume
        side = volume**0.25 if volume else priors.TYPICAL_SIDE
        floor = math.hypot(priors.BOX_GAP / side, self.theory.fermions[place].twisted_mass)
        quark = mass - self.critical_masses[place]
        shifted = np.hypot(quark, self._twist(term, mu)) if term.force.is_twisted else quark + mu
        return np.log(np.hypot(shifted, floor) / priors.TYPICAL_MASS)

    def _twist(self, term: Term, mu: Values) -> Values:
        """A twisted Hasenbusch mass, in the units of D."""
        species = self.theory.fermions[term.force.species or 0]
        return mu / species.schur_scale if self.theory.even_odd else mu

    def opened(self, term: Term, gap: Values) -> Values:
        """The gap at a term's lightest Hasenbusch mass, on a field with this gap."""
        if term.force.is_twisted:
            return np.hypot(gap, self._twist(term, term.light))
        return gap + priors.GAP_SLOPE * term.light

    def gap_of(self, term: Term) -> Gap:
        """That of a fermion term's species."""
        return self.gaps[term.force.species or 0]

    def features(self, term: Term) -> dict[str, Values]:
        """The variables, and their powers."""
        force = term.force
        features = {"1": 1.0, "t": -math.log(1 + (priors.DECORRELATION / term.tau) ** 2)}
        features["t"] += math.log(1 + (priors.DECORRELATION / self.theory.tau) ** 2)
        if not force.solves:
            return features
        sea, gap = self.log_mass(term, term.mass), self.gap_of(term).at(term.mass, 1.0, CENTRAL)
        if force.species == self.theory.tuned:
            features["z"] = sea - self.log_mass(term, self.sea_mass)
        features["box"] = np.log(self.opened(term, gap * term.softening) / self.opened(term, gap))
        if force.is_paired:
            v = self.log_mass(term, term.mass, term.heavy)
            features |= {"v": v, "v2": v**2, "v3": v**3, "v4": v**4}
        if force.is_ratio:
            d = self.log_mass(term, term.mass, term.light) - sea
            features |= {"d": d, "d2": d**2, "d3": d**3, "dv": d * v}
        return features
