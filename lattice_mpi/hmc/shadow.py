"""The shadow Hamiltonian at order δτ². Serial: imports neither mpi4py nor numba.

The source is Bussone, Della Morte, Drach and Pica, Comput. Phys. Commun. 234 (2019) 179, whose
equations are cited by their labels in the source of arXiv:1801.06412. Each Poisson bracket has a
name, to which the statistics add `_start` and `_end`:

    F1            {S_1,{S_1,T}} = Σ Tr F_1²
    F1_F2         {S_1,{S_2,T}} = Σ Tr F_1 F_2
    F1_curvature  {T,{S_1,T}}   = Σ Tr π dF_1/dt along the drift
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from lattice_mpi.hmc.schedule import step_sizes
from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.settings.model import IntegratorSettings

Values = Any  # a number, or an array of them
Weights = dict[str, Values]


class Level(NamedTuple):
    """An integrator's level. `depth` is 0 for the outermost; `alpha` is None at fourth order."""

    depth: int
    step: Values
    alpha: Values


def product_name(first: str, second: str) -> str:
    return f"{first}_{second}"


def curvature_name(force: str) -> str:
    return f"{force}_curvature"


def square_coefficient(alpha: Values) -> Values:
    """The weight of h² {S,{S,T}} = h² |F|² in the shadow Hamiltonian (eq:mech1)."""
    return (6 * alpha**2 - 6 * alpha + 1) / 12


def curvature_coefficient(alpha: Values) -> Values:
    """The weight of h² {T,{S,T}} in the shadow Hamiltonian (eq:mech1). It vanishes at α = 1/6."""
    return (1 - 6 * alpha) / 24


def bracket_weights(levels: Mapping[str, Level]) -> Weights:
    """The weight of every bracket in δH = H̃ - H, given each force's level (eq:calF for any α).

    eq:mech1 holds on each level, with S the sum of its actions and with T + S' for T, where S' is
    the action of the levels inside. So two forces on one level give the cross term of |F_1 + F_2|²,
    and on different levels they give {S',{S,T}}, with the weight of the outer one's curvature.
    """
    weights = {}
    for force, (_, h, alpha) in levels.items():
        weights[force] = h**2 * (0.0 if alpha is None else square_coefficient(alpha))
        curvature = h**2 * (0.0 if alpha is None else curvature_coefficient(alpha))
        weights[curvature_name(force)] = curvature
    for pair in combinations(levels, 2):
        outer, inner = sorted(pair, key=lambda force: levels[force].depth)
        together = levels[outer].depth == levels[inner].depth
        weight = 2 * weights[outer] if together else weights[curvature_name(outer)]
        weights[product_name(*pair)] = weight
    return weights


def shadow_weights(forces: Sequence[str], integrator: IntegratorSettings) -> Weights:
    """The `bracket_weights` of an integrator, without those that vanish."""
    sizes = step_sizes(integrator.scheme, integrator.steps, integrator.tau)
    alphas = [step.alpha for step in map(step_of, integrator.scheme, integrator.alpha)]
    levels = (Level(depth, sizes[depth], alphas[depth]) for depth in integrator.levels)
    weights = bracket_weights(dict(zip(forces, levels, strict=True)))
    return {name: weight for name, weight in weights.items() if weight}
