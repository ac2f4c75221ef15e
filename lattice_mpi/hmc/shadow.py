"""The shadow Hamiltonian to order δτ². Serial: imports neither mpi4py nor numba.

A second-order level with step h and action S, around inner levels with action S', adds

    h² [ (6α² - 6α + 1)/12 · {S,{S,T}}  +  (1 - 6α)/24 · ( {T,{S,T}} + {S',{S,T}} ) ]

to δH = H̃ - H. Each bracket has a name, to which the statistics add `_start` and `_end`:

    F1            {S_1,{S_1,T}} = Σ Tr F_1²
    F1_F2         {S_1,{S_2,T}} = Σ Tr F_1 F_2
    F1_curvature  {T,{S_1,T}}   = Σ Tr π dF_1/dt along the drift
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations

from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.settings.model import IntegratorSettings

Weights = dict[str, float]


def product_name(first: str, second: str) -> str:
    return f"{first}_{second}"


def curvature_name(force: str) -> str:
    return f"{force}_curvature"


def square_coefficient(alpha: float) -> float:
    return (6 * alpha**2 - 6 * alpha + 1) / 12


def curvature_coefficient(alpha: float) -> float:
    return (1 - 6 * alpha) / 24


def level_brackets(forces: Sequence[str], levels: Sequence[int]) -> list[tuple[Weights, Weights]]:
    """For each level, the brackets that go with its square and with its curvature coefficient."""
    brackets: list[tuple[Weights, Weights]] = [({}, {}) for _ in range(max(levels) + 1)]
    placed = list(zip(forces, levels, strict=True))
    for force, level in placed:
        brackets[level][0][force] = brackets[level][1][curvature_name(force)] = 1.0
    for (first, level), (second, other_level) in combinations(placed, 2):
        if level == other_level:
            brackets[level][0][product_name(first, second)] = 2.0
        else:
            brackets[min(level, other_level)][1][product_name(first, second)] = 1.0
    return brackets


def squared_steps(integrator: IntegratorSettings) -> list[float]:
    """Each level's h², averaged over the trajectory's time where its calls differ in length."""
    span, squares = integrator.tau**2, []
    for scheme, count in zip(integrator.scheme, integrator.steps, strict=True):
        squares.append(span / count**2)
        span = squares[-1] * sum(fraction**3 for fraction in step_of(scheme).inner)
    return squares


def coefficients(forces: Sequence[str], integrator: IntegratorSettings) -> Weights:
    """The weight of each bracket in δH; those that drop out are not listed."""
    weights: Counter[str] = Counter()
    steps = map(step_of, integrator.scheme, integrator.alpha)
    brackets = level_brackets(forces, integrator.levels)
    for step, h2, groups in zip(steps, squared_steps(integrator), brackets, strict=True):
        if step.alpha is not None:
            factors = square_coefficient(step.alpha), curvature_coefficient(step.alpha)
            for factor, group in zip(factors, groups, strict=True):
                if abs(factor) > 1e-12:
                    weights.update({name: h2 * factor * w for name, w in group.items()})
    return dict(weights)


def shadow_change(weights: Weights, columns: Mapping[str, float]) -> float:
    """δH(end) - δH(start), from a trajectory's statistics."""
    return sum(
        w * (columns[f"{name}_end"] - columns[f"{name}_start"]) for name, w in weights.items()
    )
