"""The brackets in the shadow Hamiltonian at order δτ². Serial: imports neither mpi4py nor numba.

A second-order level with action S, around inner levels with action S', adds to δH = H̃ - H a square
{S,{S,T}} and a curvature {T,{S,T}} + {S',{S,T}}; `tuning.paper` has their weights. Each bracket has
a name, to which the statistics add `_start` and `_end`:

    F1            {S_1,{S_1,T}} = Σ Tr F_1²
    F1_F2         {S_1,{S_2,T}} = Σ Tr F_1 F_2
    F1_curvature  {T,{S_1,T}}   = Σ Tr π dF_1/dt along the drift
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

Weights = dict[str, float]


def product_name(first: str, second: str) -> str:
    return f"{first}_{second}"


def curvature_name(force: str) -> str:
    return f"{force}_curvature"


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


def shadow_change(weights: Weights, columns: Mapping[str, float]) -> float:
    """δH(end) - δH(start), from a trajectory's statistics."""
    return sum(
        w * (columns[f"{name}_end"] - columns[f"{name}_start"]) for name, w in weights.items()
    )
