"""The equations of the paper, each once; `hmc.shadow` has eq:mech1. Serial.

Bussone, Della Morte, Drach and Pica, Comput. Phys. Commun. 234 (2019) 179. An equation is cited by
its label in the source of arXiv:1801.06412. Arguments may be arrays that broadcast.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import erfc, erfcinv

from lattice_mpi.hmc.shadow import square_coefficient
from lattice_mpi.settings.model import PAPER_ALPHA
from lattice_mpi.statistics.estimates import Estimate

Values = Any  # a number, or an array of them

# The paper's theory is SU(2) with two fundamental Wilson flavours and the plaquette action.
GROUP, BETA = "SU2", 2.2
CRITICAL_MASS = Estimate(-0.7676, 0.0002)
GAUGE_STEPS = 10  # its k, since a cost in MVMs does not see the gauge force
CREUTZ_LIMIT = 0.7  # the acceptance above which `acceptance` is reliable


def is_paper_alpha(alpha: float) -> bool:
    """Whether α is 1/6, to the digits that people type."""
    return abs(alpha - PAPER_ALPHA) < 5e-5


def force_weight(step: Values) -> Values:
    """h²/72, the weight of a level's |F|² in δH = H̃ - H at α = 1/6 (eq:calF)."""
    return square_coefficient(PAPER_ALPHA) * step**2


def delta_h(steps: Sequence[Values], square_changes: Sequence[Values]) -> Values:
    """ΔH, from each level's |F|² at a trajectory's end less that at its start (eq:niceeq)."""
    return -sum(force_weight(h) * change for h, change in zip(steps, square_changes, strict=True))


def var_delta_h(steps: Sequence[Values], square_variances: Sequence[Values]) -> Values:
    """Var(ΔH) = 2 Var(δH), from each level's Var(|F|²) (eq:varianceequalities, eq:therealthing).

    It takes a trajectory's ends to be independent, and the forces too.
    """
    pairs = zip(steps, square_variances, strict=True)
    return 2 * sum(force_weight(h) ** 2 * variance for h, variance in pairs)


def acceptance(var_delta_h: Values) -> Values:
    """Creutz's estimate of the acceptance rate (eq:pacc)."""
    return erfc(np.sqrt(var_delta_h / 8))


def acceptance_slope(var_delta_h: float) -> float:
    """How fast `acceptance` falls with Var(ΔH)."""
    return math.exp(-var_delta_h / 8) / math.sqrt(8 * math.pi * var_delta_h)


def var_delta_h_at(acceptance: Values) -> Values:
    """The inverse of `acceptance`."""
    return 8 * erfcinv(acceptance) ** 2


def force_evaluations(steps: Sequence[Values]) -> Values:
    """Those of the innermost of these levels: 2n + 1, 2n (2m + 1), … (eq:MVM).

    That is HiRep's count, which computes a force anew at the start of each call of its level.
    """
    return math.prod(2 * outer for outer in steps[:-1]) * (2 * steps[-1] + 1)


def cost(work: Values, acceptance: Values) -> Values:
    """The work for each accepted trajectory (eq:thecost)."""
    return work / np.maximum(acceptance, 1e-12)


# The fit forms of section 4.3, each as the functions that multiply its coefficients a, b and c.
# `quark` is m₀ - m_c. At one mass, the paper absorbs its powers into the coefficients.


def ratio_variance_form(mu: Values, quark: float | None) -> list[Values]:
    """Var(|F₁|²) = (a μ + b μ² + c μ³) / quark²."""
    return [mu**power / (quark or 1.0) ** 2 for power in (1, 2, 3)]


def ratio_mvm_form(mu: Values, quark: float | None) -> list[Values]:
    """MVM₁ = (a + b quark + c μ) / quark², or a + b μ at one mass."""
    return [1.0, mu] if quark is None else [term / quark**2 for term in (1.0, quark, mu)]


def determinant_form(mu: Values, quark: float) -> list[Values]:
    """Var(|F₂|²) and MVM₂ = (a + b μ + c μ²) / (μ + quark)²."""
    return [mu**power / (mu + quark) ** 2 for power in (0, 1, 2)]
