"""ΔH in the default model. Serial.

Each level adds c_U U + c_W W + R, with U and W as in `measurement`. The higher orders R have

- a part linear in the force, of variance r h⁸ ⟨|F|²⟩. It is the error of the quadrature that the
  kicks make of dS/dt, and much of it moves with W, which is d²S/dt²;
- a nonlinear part from the stiffest modes, of variance r' h⁸ Var(U) λ², where
  λ = Var(U) / ⟨|F|²⟩ is those modes' squared frequency.

Both grow faster than h⁸ as the kicks come into resonance with the links' oscillation.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.settings.model import Scheme
from lattice_mpi.theory.groups import Group
from lattice_mpi.tuning import paper, priors
from lattice_mpi.tuning.data.measurement import Bracket, shadow_coefficient
from lattice_mpi.tuning.data.point import SECOND_ORDER, Level, LevelKind
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.model.forms import prior_class
from lattice_mpi.tuning.paper import Values

Parameters = dict[str, Values]

SLOWEST = 0.5  # at strong coupling the links' frequency no longer falls with β


@dataclass(frozen=True)
class Sizes:
    """What the curves say of some levels, before the parameters of this module enter."""

    levels: list[Level]
    mean_square: list[Values]
    variances: dict[Bracket, Values]  # without W where the brackets were never measured
    correlations: dict[tuple[Bracket, Bracket], Values]
    frequency: float


def frequency(theory: Theory) -> float:
    """How fast the links oscillate, relative to the paper's theory: the square goes as β / N."""
    colours = "".join(filter(str.isdecimal, theory.group))
    if theory.beta is None:
        return 1.0
    papers = paper.BETA / Group.named(paper.GROUP).colours
    return math.sqrt(max(theory.beta / int(colours) / papers, SLOWEST**2))


def typical_parameters(kinds: list[LevelKind], schemes: set[Scheme]) -> priors.Priors:
    """The priors of all parameters that these kinds of level and these schemes need."""
    found = dict(priors.HIGHER_ORDERS)
    found |= {scheme: priors.FOURTH_ORDER for scheme in sorted(schemes - set(SECOND_ORDER))}
    for kind in kinds:
        own = priors.HIGHER_ORDERS_OF_A_LEVEL[prior_class(kind) if kind.solving else "gauge"]
        found |= {f"{name}, {kind}": prior for name, prior in own.items()}
    return found


class Amplitudes:
    """ΔH as a combination of the brackets, each scaled to unit variance, and independent noise."""

    def __init__(self, sizes: Sizes, parameters: Parameters) -> None:
        self.leading: dict[Bracket, Values] = {}
        self.higher: dict[Bracket, Values] = {}
        self.correlations = dict(sizes.correlations)
        self.noise: Values = 0.0
        for index in range(len(sizes.levels)):
            self._add_level(index, sizes, parameters)
        for pair in combinations([key for key in self.leading if key[1] == "W"], 2):
            self.correlations.setdefault(pair, parameters["unmeasured W with W"])

    def left_by(self, removed: set[Bracket]) -> dict[Bracket, Values]:
        """The amplitudes of ΔH less the leading terms of these brackets."""
        return {
            key: higher if key in removed else higher + self.leading[key]
            for key, higher in self.higher.items()
        }

    def variance(self, amplitudes: dict[Bracket, Values]) -> Values:
        """The variance of such a combination."""
        diagonal = sum(amplitude**2 for amplitude in amplitudes.values())
        cross = sum(
            2 * c * amplitudes[a] * amplitudes[b] for (a, b), c in self.correlations.items()
        )
        # Correlations fitted one by one need not make a positive matrix.
        return np.maximum(diagonal + cross, diagonal / 10) + self.noise

    def covariance(self, amplitudes: dict[Bracket, Values], key: Bracket) -> Values:
        """The covariance of such a combination with one bracket."""
        return amplitudes[key] + sum(
            c * amplitudes[b if a == key else a]
            for (a, b), c in self.correlations.items()
            if key in (a, b)
        )

    def _add_level(self, index: int, sizes: Sizes, parameters: Parameters) -> None:
        level, mean_square = sizes.levels[index], sizes.mean_square[index]
        kind = level.kind
        u, w = sizes.variances[index, "U"], sizes.variances.get((index, "W"))
        if w is None:
            w = mean_square * sizes.frequency**2 * np.exp(parameters[f"unmeasured W, {kind}"])
            correlation = np.tanh(parameters[f"unmeasured W with U, {kind}"])
            self.correlations[(index, "U"), (index, "W")] = correlation
        self.leading[index, "U"] = shadow_coefficient(level, "U") * np.sqrt(u)
        self.leading[index, "W"] = shadow_coefficient(level, "W") * np.sqrt(w)

        linear = mean_square * sizes.frequency**6 * _strength("linear", level, parameters)
        # A lower eigenvalue speeds up the stiffest modes, for which that is like a longer step.
        stiff = replace(level, step=level.step * level.softening)
        nonlinear = u**3 / mean_square**2 * _strength("nonlinear", stiff, parameters)
        resonance, quadrature = _resonance(level, sizes.frequency), _quadrature_error(level)
        aligned, linear_growth = (
            np.exp(parameters[f"{part} growth"] * resonance) for part in ("aligned", "linear")
        )
        nonlinear_growth = np.exp(
            parameters["nonlinear growth"] * _resonance(stiff, sizes.frequency)
        )
        along_u, along_w = parameters[f"along U, {kind}"], parameters[f"along W, {kind}"]
        self.higher[index, "U"] = along_u * np.sqrt(aligned * (linear + nonlinear))
        self.higher[index, "W"] = along_w * np.sqrt(aligned * linear) * quadrature
        self.noise = self.noise + linear * linear_growth * np.maximum(quadrature**2, 1)
        self.noise = self.noise + nonlinear * nonlinear_growth


def _strength(part: str, level: Level, parameters: Parameters) -> Values:
    """r h⁸ or r' h⁸."""
    exponent = parameters["linear"] + parameters[f"{part}, {level.kind}"]
    if level.scheme not in SECOND_ORDER:
        exponent = exponent + parameters[level.scheme]
    return np.exp(exponent) * level.step**8


def _resonance(level: Level, frequency: float) -> Values:
    """The cube of the step, levelling off. A scheme with more kicks counts as a shorter step."""
    step = level.step * frequency * 2 / len(step_of(level.scheme).inner)
    return step**3 / np.sqrt(1 + (step / priors.RESONANT_STEP) ** 6)


def _quadrature_error(level: Level) -> Values:
    """The h⁴ error of the kicks as a quadrature rule, relative to Simpson's (α = 1/6)."""
    if level.scheme == "force-gradient":
        return 1.0
    return (7 - 30 * level.alpha) / 2 if level.scheme in SECOND_ORDER else 0.0
