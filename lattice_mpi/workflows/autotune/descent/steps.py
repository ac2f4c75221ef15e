"""Rough Hasenbusch masses and steps for a stage, from the gap and the stages before it. Serial.

There are at most three levels of Omelyan's scheme: the ratios, all other fermion terms, and the
rest. The paper's formula shares Var(ΔH) among them, and the measured ΔH sets its scale.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lattice_mpi.hmc.schedule import level_evaluations, step_sizes
from lattice_mpi.settings.model import PAPER_ALPHA, Extents, Scheme, Settings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import RATIO
from lattice_mpi.tuning import paper
from lattice_mpi.workflows.autotune.descent.journal import Stage

SCHEME: Scheme = "omelyan"
WANTED_ACCEPTANCE, POOR_ACCEPTANCE = 0.85, 0.7
# The masses are spaced evenly in the logarithm between the gap and this. One mass is then 0.35 at a
# gap of 0.1, which is the optimum of SU(2) at β = 2.2 on 8⁴.
_TOP_MASS = 1.2
_WIDEST_SPACING = 6.0
_LONGEST_STEP = 0.4  # of the outermost level; SU(2) resonates between 0.5 and 0.6
_REACH = 1.5  # how much longer any level's step may be than in the last stage
# Var(|F|²) of a ratio goes as μ / gap², and μ as √gap (section 4.3 of the paper).
_VARIANCE_POWER = 1.5
# The time of a force apart from its solves, and of a gauge force with its link update, in MVMs.
# They were measured for SU(2) on 8⁴; rough figures are enough.
FERMION_FORCE, _GAUGE_FORCE = 25, 5
_REMEMBERED = 3  # stages
# Factors on the outer steps: after a stage has failed, and after that has failed too.
_FIRST_RETREAT, _FURTHER_RETREAT = 1.5, 2


def hasenbusch_masses(species: Species, gap: float, even_odd: bool) -> list[float]:
    """For a species with this gap; none without a pair of flavours."""
    if not species.pairs:
        return []
    gap = min(max(gap, 1e-4), _TOP_MASS / 2)
    count = max(1, math.ceil(math.log(_TOP_MASS / gap, _WIDEST_SPACING)) - 1)
    masses = np.geomspace(gap, _TOP_MASS, count + 2)[1:-1]
    if species.hasenbusch == "twisted" and even_odd:
        masses *= species.schur_scale
    return [float(f"{mu:.2g}") for mu in masses]


def levels(action: Action) -> list[int]:
    """The level of each force."""
    kinds = [2 if t.species is None else int(t.kind != RATIO) for t in action.descriptions]
    return [sorted(set(kinds)).index(kind) for kind in kinds]


def algorithm_changes(
    action: Action, mu: Sequence[Sequence[float]], steps: Sequence[int]
) -> dict[str, Any]:
    """The keys of a run file that set these masses and steps."""
    fermions = (replace(one, mu=tuple(own)) for one, own in zip(action.fermions, mu, strict=True))
    return {f"fermions.{number}.mu": list(own) for number, own in enumerate(mu, start=1)} | {
        "integrator.steps": list(steps),
        "integrator.levels": levels(replace(action, fermions=tuple(fermions))),
        "integrator.scheme": [SCHEME] * len(steps),
        "integrator.alpha": [PAPER_ALPHA] * len(steps),
    }


def cautious_steps(settings: Settings, extents: Extents, depth: int, gauge_steps: int) -> list[int]:
    """For so many levels, when nothing has been measured. A single level is the gauge force's."""
    # At a fixed acceptance, second order needs steps in proportion to the fourth root of the number
    # of modes. For SU(2), `size` is the side of the lattice.
    size = (math.prod(extents) * settings.lattice.gauge_group.dimension / 3) ** 0.25
    tau = settings.integrator.tau
    if depth == 1:
        return [math.ceil(tau * (4 + size))]
    if depth == 2:
        return [math.ceil(tau * (4 + size / 2)), gauge_steps]
    return [math.ceil(tau * (2 + size / 5)), *[1] * (depth - 3), 1 if size < 12 else 2, gauge_steps]


def first_steps(settings: Settings, extents: Extents) -> list[int]:
    """Those of a descent's first stage, in which every pair of flavours has a ratio."""
    depth = 1 + bool(settings.fermions) + any(species.pairs for species in settings.fermions)
    return cautious_steps(settings, extents, depth, gauge_steps=2)


def next_steps(
    stages: Sequence[Stage], extents: Extents, gaps: Sequence[float], tau: float, fewest: int = 1
) -> list[int]:
    """The cheapest steps that should keep the acceptance on this lattice, and at these gaps.

    The outermost level gets at least `fewest`.
    """
    last = stages[-1]
    growth = math.prod(extents) / math.prod(last.extents)
    if last.measured.failure:  # its forces may be those of an unstable trajectory
        again = len(stages) > 1 and stages[-2].measured.failure
        factor = (_FURTHER_RETREAT if again else _FIRST_RETREAT) * growth**0.25
        return [math.ceil(factor * last.steps[0]), *last.steps[1:]]
    here = [stage for stage in stages if stage.extents == last.extents]
    variances = np.array(last.measured.variances) * growth * _excess(here[-_REMEMBERED:], tau)
    if gaps:
        variances[:-1] *= max(1, min(last.measured.gaps) / max(min(gaps), 1e-4)) ** _VARIANCE_POWER

    most = [math.ceil(4 * growth**0.25 * count) for count in last.steps]
    choices = np.indices(most).reshape(len(most), -1) + 1
    schemes = [SCHEME] * len(most)
    sizes = step_sizes(schemes, list(choices), tau)
    allowed = choices[0] >= max(fewest, _fewest_outer_steps(here, growth, tau))
    for size, before in zip(sizes, step_sizes(schemes, last.steps, tau), strict=True):
        allowed &= size <= _REACH * before * (1 + 1e-9)
    allowed &= paper.var_delta_h(sizes, variances) <= paper.var_delta_h_at(WANTED_ACCEPTANCE)
    if not allowed.any():
        return [most[0], *last.steps[1:]]
    prices = [mvm + FERMION_FORCE if mvm else _GAUGE_FORCE for mvm in last.measured.evaluation_mvm]
    costs = np.array(prices) @ np.array(level_evaluations(schemes, list(choices)))
    return choices[:, np.argmin(np.where(allowed, costs, np.inf))].tolist()


def _fewest_outer_steps(here: Sequence[Stage], growth: float, tau: float) -> float:
    """The formula does not know the instability, which the outermost level meets first."""
    # A failure counts for good, unless `run.start` may be to blame; a poor stage may be chance.
    ruled_out = [stage for stage in here if stage.measured.failure and stage.source]
    ruled_out += [x for x in here[-_REMEMBERED:] if x.measured.acceptance < POOR_ACCEPTANCE]
    fewest = max([tau / _LONGEST_STEP, *(stage.steps[0] + 1 for stage in ruled_out)])
    # From 8⁴ to 16⁴ the tuned outer steps of SU(2) go from 2 to 3.
    return max(fewest, here[-1].steps[0] * growth**0.125) if growth > 1 else fewest


def _excess(recent: Sequence[Stage], tau: float) -> float:
    """The measured Var(ΔH) over the formula's. One stage alone gives it only to a factor of 2."""
    logs = [0.0]  # the formula counts as one stage
    for stage in (stage for stage in recent if not stage.measured.failure):
        sizes = step_sizes([SCHEME] * len(stage.steps), stage.steps, tau)
        predicted = paper.var_delta_h(sizes, stage.measured.variances)
        if predicted > 0 and stage.measured.acceptance < 1:
            logs.append(math.log(paper.var_delta_h_at(stage.measured.acceptance) / predicted))
    return math.exp(max(0.0, float(np.mean(logs))))
