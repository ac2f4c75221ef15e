"""Grid's molecular dynamics in our conventions. Serial.

Grid has K = Σ Tr π² / d, and kicks by d · dt times its force f (qcd/action/gauge/GaugeImplTypes.h).
Its macro CPS_MD_TIME, which is on by default, makes d = 2; otherwise d = 1. Rescaling π to our
K = ½ Σ Tr π² gives F = 2f in both cases, and our time as √(d/2) times Grid's.
"""

import math

import numpy as np

from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA, Step, step_of
from lattice_mpi.interop.grid.log import Job, Kicks, Trajectory
from lattice_mpi.settings.model import PAPER_ALPHA, Scheme

# Its three integrators (qcd/hmc/integrators/Integrator_algorithm.h).
INTEGRATORS: dict[Scheme, str] = {
    "omelyan": "MinimumNorm2",
    "leapfrog": "LeapFrog",
    "force-gradient": "ForceGradient",
}
PRINTED = 2e-5  # the relative difference that rounding two numbers to six digits stays below

Nesting = tuple[Scheme, tuple[int, ...]]  # the one scheme, and each level's steps


def alpha_of(scheme: Scheme) -> float:
    """The α of a level; only Omelyan's scheme uses it."""
    return MINIMUM_NORM_ALPHA if scheme == "omelyan" else PAPER_ALPHA


def squared_force(size: np.ndarray, volume: int) -> np.ndarray:
    """Our |F|² from the "Force average", which is √(Σ Tr f†f / V)."""
    return 4 * volume * size**2


def tau_of(job: Job, trajectories: list[Trajectory]) -> float:
    """The trajectory length in our time. d is "Fdt average" over "Force average" · dt."""
    kicks = [x for trajectory in trajectories for x in trajectory.kicks.values()]
    with np.errstate(all="ignore"):
        ratios = np.concatenate([np.divide(x.impulse, np.multiply(x.size, x.dt)) for x in kicks])
    ratios = ratios[np.isfinite(ratios)]
    for denominator in (2, 1):
        if ratios.size and math.isclose(np.median(ratios), denominator, rel_tol=PRINTED):
            return job.length * math.sqrt(denominator / 2)
    raise job.error(
        'its unit of time is unknown, because "Fdt average" is neither once nor twice '
        '"Force average" times dt; the log is damaged, or comes from another version of Grid'
    )


def nesting_of(job: Job, trajectory: Trajectory) -> Nesting | None:
    """The integrator that makes these kicks; None if there is none, as when lines are lost.

    The header cannot say: its name is a free label, and it lacks the levels' multipliers.
    """
    if set(trajectory.kicks) != set(job.actions):
        return None
    for scheme in INTEGRATORS:
        step = step_of(scheme, alpha_of(scheme))
        totals = {
            (level, _total_steps(step, kicks, job.length))
            for (level, _), kicks in trajectory.kicks.items()
        }
        calls, steps = 1, []
        for index, (level, total) in enumerate(sorted(totals)):
            if level != index or not total or total % calls:
                break
            steps.append(total // calls)
            calls = total * len(step.inner)
        else:
            return scheme, tuple(steps)
    return None


def _total_steps(step: Step, kicks: Kicks, length: float) -> int:
    """The steps of this scheme in a whole trajectory that give these kicks, or else 0."""
    count = len(kicks.dt)
    total = (count - 1) // (len(step.inner) + bool(step.gradient))
    if total < 1 or any(len(x) != count for x in (kicks.size, kicks.impulse, kicks.seconds)):
        return 0
    h = length / total
    # The force that displaces the links is logged as a kick. Kicks of neighbouring steps merge.
    inside = [step.gradient * h * h] * bool(step.gradient) + [x * h for x in step.kicks[1:-1]]
    edge = step.kicks[0] * h
    expected = [edge, *([*inside, 2 * edge] * total)[:-1], edge]
    fits = len(expected) == count and np.allclose(kicks.dt, expected, rtol=PRINTED, atol=0)
    return total if fits else 0
