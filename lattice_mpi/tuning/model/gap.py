"""A species' gap, the lowest singular value of D, at any mass and volume. Serial.

In a large box the gap is proportional to m₀ - m_c. A small one adds a power of 1/L, in quadrature.
"""

import math
from collections.abc import Sequence

import numpy as np

from lattice_mpi.statistics.fits import nonlinear_fit
from lattice_mpi.statistics.replicas import CENTRAL, Pick, noise
from lattice_mpi.tuning import constants
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.paper import Values

UNSTATED_SIDE = 16  # for data that do not give their extents


class Gap:
    """The fit to the gaps that some chains measured; without any, its priors.

    Attributes
    ----------
    typical
        The gap on the theory's lattice, at the chains' mean mass.
    """

    def __init__(
        self, chains: Sequence[Chain], theory: Theory, species: int, critical_mass: float | None
    ) -> None:
        self._side = theory.volume**0.25 if theory.volume else UNSTATED_SIDE
        self._species, self._even_odd = theory.fermions[species], theory.even_odd
        masses = [chain.theory.fermions[species].mass for chain in chains]
        self._lightest, priors, rng = min(masses), dict(constants.GAP), np.random.default_rng(1)
        if critical_mass is not None:
            priors["log quark mass"] = (math.log(self._lightest - critical_mass), 1e-3)

        logs: dict[tuple[float, float], np.ndarray] = {}  # a field that recurs counts once
        for chain, mass in zip(chains, masses, strict=True):
            if (gaps := chain.gaps(species)).size:
                key = mass, theory.volume_ratio(chain.theory.extents)
                logs[key] = np.union1d(logs.get(key, []), np.log(gaps))
        counts = np.array([x.size for x in logs.values()])
        roots = [self._side**2 * math.sqrt(volume) for _, volume in logs]  # of the volumes
        squares = [
            x.size * np.exp(x).var() * y**2 for x, y in zip(logs.values(), roots, strict=True)
        ]
        self._width = constants.GAP_WIDTH
        if freedoms := int(np.sum(counts - 1)):
            seen = math.sqrt(sum(squares) / freedoms) / self._width
            self._width *= seen ** (freedoms / (freedoms + constants.GAP_WIDTH_FIELDS))
        scatter = self._width / np.multiply(roots, [np.exp(x.mean()) for x in logs.values()])
        sigma = scatter * np.hypot(counts**-0.5, slow_error(counts * theory.tau) / 2)
        means = np.array([x.mean() for x in logs.values()])[:, None]
        means = means + sigma[:, None] * noise(rng, sigma.size)

        def misfit(parameters: dict[str, np.ndarray], pick: Pick) -> np.ndarray:
            fitted = [np.log(self._formula(*ensemble, parameters)) for ensemble in logs]
            measured = means[:, :1] if pick == CENTRAL else means
            return measured - np.reshape(fitted, (sigma.size, parameters["log box"].size))

        self.is_measured, self.fit = bool(logs), nonlinear_fit(priors, misfit, sigma, rng)
        self.typical = self.at(float(np.mean(masses)))

    def at(self, mass: float, volume: float = 1.0, pick: Pick = CENTRAL) -> Values:
        """The typical gap, on a lattice of `volume` times the theory's."""
        return self._formula(mass, volume, self.fit.named(pick))

    def scatter(self, mass: float, volume: float) -> float:
        """That of the gap between fields, over the gap."""
        return self._width / (self._side**2 * math.sqrt(volume) * self.at(mass, volume))

    def opened(self, term: Term, gap: Values, mu: Values) -> Values:
        """The gap at one of a term's Hasenbusch masses, on a field with this gap."""
        if not term.force.is_twisted:
            return gap + constants.GAP_SLOPE * mu
        return np.hypot(gap, mu / (self._species.schur_scale if self._even_odd else 1.0))

    @property
    def critical_mass(self) -> float:
        """Where the gap would close in a large box."""
        return self._lightest - math.exp(self.fit.central["log quark mass"])

    def _formula(self, mass: float, volume: float, parameters: dict[str, Values]) -> Values:
        quark = np.maximum(np.exp(parameters["log quark mass"]) + mass - self._lightest, 0)
        bulk = np.hypot(np.exp(parameters["log slope"]) * quark, self._species.protecting_twist)
        shrinking = (8 / (self._side * volume**0.25)) ** parameters["box power"]
        return np.hypot(bulk, np.exp(parameters["log box"]) * shrinking)


def slow_error(time: Values) -> Values:
    """What the slow mode leaves in a mean over so much molecular-dynamics time.

    A short run cannot show that mode, so this is in units of the scatter that it does show.
    """
    return constants.SLOW_SCATTER / np.sqrt(1 + time / (2 * constants.SLOW_TIME))
