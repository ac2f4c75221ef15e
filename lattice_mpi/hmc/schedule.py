"""The nested integrator, unrolled into one list. Serial: imports neither mpi4py nor numba.

Kicks on the same links commute. All of a term's kicks between two drifts therefore merge into one,
whichever calls of whichever level they come from, and no force is evaluated twice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.settings.model import IntegratorSettings, Scheme

# Each takes about 500 bytes here, and a production run has a few thousand at most.
MOST_LINK_UPDATES = 500_000


@dataclass(frozen=True)
class GradientKick:
    """A level's kick by `weight`, with its force taken on links moved by displacement · F."""

    level: int
    weight: float
    displacement: float


@dataclass
class Stage:
    """The kicks on one link field, as weights by level, and the drift that follows them."""

    kicks: dict[int, float] = field(default_factory=dict)
    gradient_kick: GradientKick | None = None
    drift: float = 0.0


def require_bounded(integrator: IntegratorSettings) -> None:
    """Refuse a trajectory that is too long to list."""
    levels = zip(integrator.scheme, integrator.steps, strict=True)
    updates = math.prod(count * len(step_of(scheme).inner) for scheme, count in levels)
    if updates > MOST_LINK_UPDATES:
        raise InputError(
            f"integrator.steps: these {len(integrator.steps)} levels update the links about "
            f"10^{math.log10(updates):.0f} times a trajectory, and the limit is "
            f"{MOST_LINK_UPDATES:,}. Each level multiplies the steps of those inside it; take "
            "fewer steps, or let forces share a level with integrator.levels"
        )


def unroll(integrator: IntegratorSettings) -> list[Stage]:
    """The stages of one trajectory. The first and the last kick on every level."""
    require_bounded(integrator)
    steps = list(map(step_of, integrator.scheme, integrator.alpha))
    stages = [Stage()]

    def cover(level: int, time: float) -> None:
        if level == len(steps):
            stages[-1].drift = time
            stages.append(Stage())
            return
        step, h = steps[level], time / integrator.steps[level]
        for _ in range(integrator.steps[level]):
            for index, kick in enumerate(step.kicks):
                if index:
                    cover(level + 1, step.inner[index - 1] * h)
                stage = stages[-1]
                if step.gradient and index == len(step.kicks) // 2:
                    stage.gradient_kick = GradientKick(level, kick * h, step.gradient * h * h)
                else:
                    stage.kicks[level] = stage.kicks.get(level, 0.0) + kick * h

    cover(0, integrator.tau)
    return stages


def force_evaluations(integrator: IntegratorSettings) -> tuple[int, ...]:
    """How often a trajectory evaluates each term's force, in the order of `levels`."""
    by_level = level_evaluations(integrator.scheme, integrator.steps)
    return tuple(by_level[level] for level in integrator.levels)


def level_evaluations(schemes: Sequence[Scheme], steps: Sequence[Any]) -> list[Any]:
    """The same for each level. The steps may be arrays that broadcast."""
    calls, counts = 1, []
    for step, count in zip(map(step_of, schemes), steps, strict=True):
        displaced = calls * count if step.gradient else 0
        calls = calls * count * len(step.inner)
        counts.append(calls + 1 + displaced)
    return counts


def step_sizes(schemes: Sequence[Scheme], steps: Sequence[Any], tau: float) -> list[Any]:
    """Each level's h; where its calls differ in length, the root of h² averaged over time."""
    span, sizes = tau, []
    for step, count in zip(map(step_of, schemes), steps, strict=True):
        sizes.append(span / count)
        span = sizes[-1] * math.sqrt(abs(sum(share**3 for share in step.inner)))
    return sizes
