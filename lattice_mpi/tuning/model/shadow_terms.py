"""ΔH in the default model. Serial.

To the brackets of `data.brackets`, each force adds its higher orders R. They have

- a part linear in the force, of variance r h⁸ ⟨|F|²⟩. It is the error of the quadrature that the
  kicks make of dS/dt, and much of it moves with W, which is d²S/dt²;
- a nonlinear part from the stiffest modes, of variance r' h⁸ Var(U) λ², where
  λ = Var(U) / ⟨|F|²⟩ is those modes' squared frequency.

Both grow faster than h⁸ as the kicks come into resonance with the links' oscillation.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.brackets import Bracket, curvature, square
from lattice_mpi.tuning.data.point import SECOND_ORDER, Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.forms import prior_class
from lattice_mpi.tuning.paper import Values

Parameters = Mapping[str, Values]


@dataclass(frozen=True)
class Sizes:
    """What the curves say of some terms, before the parameters of this module enter.

    Attributes
    ----------
    variances, correlations
        Without what was never measured.
    frequency
        How fast the links oscillate, relative to the paper's theory.
    """

    terms: list[Term]
    coefficients: dict[Bracket, Values]
    mean_square: list[Values]
    variances: dict[Bracket, Values]
    correlations: dict[tuple[Bracket, Bracket], Values]
    frequency: float


def typical_parameters(families: Iterable[Force]) -> priors.Priors:
    """The priors of all parameters that these families of forces need."""
    found = priors.HIGHER_ORDERS | priors.FOURTH_ORDER
    for force in families:
        own = priors.HIGHER_ORDERS_OF_A_FORCE[prior_class(force) if force.solves else "gauge"]
        found |= {f"{name}, {force.family}": prior for name, prior in own.items()}
    return found


class Amplitudes:
    """ΔH as a combination of the brackets, each scaled to unit variance, and independent noise."""

    def __init__(self, sizes: Sizes, parameters: Parameters) -> None:
        self._variances, self._correlations = dict(sizes.variances), dict(sizes.correlations)
        self._higher: dict[Bracket, Values] = {}
        self._noise: Values = 0.0
        for place in range(len(sizes.terms)):
            self._add_force(place, sizes, parameters)
        for pair in combinations(map(curvature, range(len(sizes.terms))), 2):
            self._correlations.setdefault(pair, parameters["unmeasured W with W"])
        self._leading = {
            key: weight * np.sqrt(self._variances[key])
            for key, weight in sizes.coefficients.items()
        }

    def left_by(self, removed: Iterable[Bracket] = ()) -> dict[Bracket, Values]:
        """The amplitudes of ΔH less the leading terms of these brackets."""
        kept = self._leading | dict.fromkeys(self._leading.keys() & removed, 0.0)
        return {key: leading + self._higher.get(key, 0.0) for key, leading in kept.items()}

    def variance(self, amplitudes: dict[Bracket, Values]) -> Values:
        """The variance of such a combination."""
        diagonal = sum(amplitude**2 for amplitude in amplitudes.values())
        partners: dict[Bracket, Values] = {}
        for (a, b), c in self._correlations.items():
            partners[b] = partners.get(b, 0.0) + c * amplitudes[a]
        cross = 2 * sum(amplitudes[key] * partner for key, partner in partners.items())
        # Correlations fitted one by one need not make a positive matrix.
        return np.maximum(diagonal + cross, diagonal / 10) + self._noise

    def covariance(self, amplitudes: dict[Bracket, Values], key: Bracket) -> Values:
        """The covariance of such a combination with one bracket."""
        return amplitudes[key] + sum(
            c * amplitudes[b if a == key else a]
            for (a, b), c in self._correlations.items()
            if key in (a, b)
        )

    def _add_force(self, place: int, sizes: Sizes, parameters: Parameters) -> None:
        term, mean_square = sizes.terms[place], sizes.mean_square[place]
        family, u, w = term.force.family, square(place), curvature(place)
        if w not in self._variances:
            share = sizes.frequency**2 * np.exp(parameters[f"unmeasured W, {family}"])
            self._variances[w] = mean_square * share
            self._correlations[u, w] = np.tanh(parameters[f"unmeasured W with U, {family}"])

        linear = mean_square * sizes.frequency**6 * _strength("linear", term, parameters)
        nonlinear = self._variances[u] ** 3 / mean_square**2
        nonlinear = nonlinear * _strength("nonlinear", term, parameters)
        resonance, quadrature = _resonance(term, sizes.frequency), _quadrature_error(term)
        aligned, linear_growth, nonlinear_growth = (
            np.exp(parameters[f"{part} growth"] * resonance)
            for part in ("aligned", "linear", "nonlinear")
        )
        along_u, along_w = parameters[f"along U, {family}"], parameters[f"along W, {family}"]
        beside_w = linear * np.maximum(quadrature**2, _resonant_error(term) ** 2)
        self._higher[u] = along_u * np.sqrt(aligned * (beside_w + nonlinear))
        self._higher[w] = along_w * np.sqrt(aligned * linear) * quadrature
        self._noise = self._noise + beside_w * linear_growth + nonlinear * nonlinear_growth


def _strength(part: str, term: Term, parameters: Parameters) -> Values:
    """r h⁸ or r' h⁸."""
    exponent = parameters["linear"] + parameters[f"{part}, {term.force.family}"]
    if term.scheme not in SECOND_ORDER:
        exponent = exponent + parameters[term.scheme]
    return np.exp(exponent) * term.step**8


def _resonance(term: Term, frequency: float) -> Values:
    """The cube of the step, levelling off. A scheme with more kicks counts as a shorter step."""
    step = term.step * frequency * 2 / len(step_of(term.scheme).inner)
    return step**3 / np.sqrt(1 + (step / priors.RESONANT_STEP) ** 6)


def _quadrature_error(term: Term) -> Values:
    """The h⁴ error of the kicks as a quadrature rule, relative to Simpson's (α = 1/6)."""
    if term.scheme == "force-gradient":
        return 1.0
    return (7 - 30 * term.alpha) / 2 if term.scheme in SECOND_ORDER else 0.0


def _resonant_error(term: Term) -> Values:
    """The same rule's error for a mode whose period is the step, again relative to Simpson's.

    Such a mode integrates to zero, and the kicks sum it to (1 - 2α) - 2α. A scheme of fourth order
    has a fitted factor instead.
    """
    return 3 * (1 - 4 * term.alpha) if term.scheme in SECOND_ORDER else 1.0
