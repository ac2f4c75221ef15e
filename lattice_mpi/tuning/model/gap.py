"""A species' gap, the lowest singular value of D, at any mass and volume. Serial.

In a large box the gap is proportional to m₀ - m_c. A small one adds a power of 1/L, in quadrature.
"""

import math
from collections.abc import Sequence

import numpy as np

from lattice_mpi.statistics.fits import nonlinear_fit
from lattice_mpi.statistics.replicas import CENTRAL, Pick, noise
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.paper import Values

PRIOR_FIELDS = 4  # what the prior width counts for, against the fields that were measured


class Gap:
    """The fit to the gaps that some chains measured; without any, its priors.

    Attributes
    ----------
    is_measured
        Whether a chain had one.
    width
        Of the gap's logarithm, over an ensemble.
    """

    def __init__(
        self,
        chains: Sequence[Chain],
        theory: Theory,
        species: int,
        critical_mass: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._side = theory.volume**0.25 if theory.volume else priors.TYPICAL_SIDE
        self._twisted_mass = theory.fermions[species].twisted_mass
        self._lightest = min(chain.theory.fermions[species].mass for chain in chains)
        expected = priors.GAP | {"log quark mass": priors.UNKNOWN_QUARK_MASS}
        if critical_mass is not None:
            expected["log quark mass"] = (math.log(self._lightest - critical_mass), 1e-3)

        logs = _by_ensemble(chains, theory, species)
        counts = np.array([x.size for x in logs.values()])
        seen = _width(list(logs.values()))
        unseen = seen * slow_error(counts * theory.tau)
        self.is_measured, self.width = bool(logs), math.hypot(seen, min(unseen, default=0.0))
        sigma = np.hypot(seen / np.sqrt(counts), unseen)
        means = np.array([x.mean() for x in logs.values()])[:, None]
        means = means + sigma[:, None] * noise(rng, sigma.size)

        def misfit(parameters: dict[str, np.ndarray], pick: Pick) -> np.ndarray:
            fitted = [np.log(self._formula(*ensemble, parameters)) for ensemble in logs]
            measured = means[:, :1] if pick == CENTRAL else means
            return measured - np.reshape(fitted, (sigma.size, parameters["log box"].size))

        self.fit = nonlinear_fit(expected, misfit, sigma, rng)

    def at(self, mass: float, volume: float, pick: Pick) -> Values:
        """The typical gap, on a lattice of `volume` times the theory's."""
        parameters = dict(zip(self.fit.names, self.fit.parameters[:, pick], strict=True))
        return self._formula(mass, volume, parameters)

    def softening(self, mass: float, volume: float, pick: Pick) -> Values:
        """The gap on such a lattice, over that on the theory's."""
        return 1.0 if volume == 1 else self.at(mass, volume, pick) / self.at(mass, 1.0, pick)

    @property
    def critical_mass(self) -> float:
        """Where the gap would close in a large box."""
        place = self.fit.names.index("log quark mass")
        return self._lightest - math.exp(self.fit.parameters[place, CENTRAL])

    def _formula(self, mass: float, volume: float, parameters: dict[str, Values]) -> Values:
        quark = np.maximum(np.exp(parameters["log quark mass"]) + mass - self._lightest, 0)
        bulk = np.hypot(np.exp(parameters["log slope"]) * quark, self._twisted_mass)
        shrinking = (8 / (self._side * volume**0.25)) ** parameters["box power"]
        return np.hypot(bulk, np.exp(parameters["log box"]) * shrinking)


def _by_ensemble(
    chains: Sequence[Chain], theory: Theory, species: int
) -> dict[tuple[float, float], np.ndarray]:
    """The logarithms of the gaps, by mass and volume. A field that recurs counts once."""
    found: dict[tuple[float, float], np.ndarray] = {}
    for chain in chains:
        if (gaps := chain.gaps(species)).size:
            key = chain.theory.fermions[species].mass, theory.volume_ratio(chain.theory.extents)
            found[key] = np.union1d(found.get(key, []), np.log(gaps))
    return found


def _width(ensembles: list[np.ndarray]) -> float:
    squares = sum(float(np.sum((x - x.mean()) ** 2)) for x in ensembles)
    count = sum(x.size - 1 for x in ensembles)
    return math.sqrt((squares + PRIOR_FIELDS * priors.GAP_WIDTH**2) / (count + PRIOR_FIELDS))


def slow_error(time: Values) -> Values:
    """What the slow mode leaves in a mean over so much molecular-dynamics time.

    A short run cannot show that mode, so this is in units of the scatter that it does show.
    """
    return priors.SLOW_SCATTER / np.sqrt(1 + time / (2 * priors.SLOW_TIME))
