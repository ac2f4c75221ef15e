"""Where a point lies outside what was measured. Serial."""

import math

from lattice_mpi.tuning.data.point import OMELYAN, Level, Point
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.search.tuner import Tuning, measured_mu

ALPHA_REACH = 0.003  # a smaller change of α needs no brackets
NOTABLE_SOFTENING = 1.1


def extrapolations(tuning: Tuning, verified: bool) -> list[str]:
    """One warning for each way in which the recommendation rests on no measurement.

    Parameters
    ----------
    verified
        Whether a run at the recommended steps stands beside the result, and so tests them.
    """
    model, point = tuning.model, tuning.point
    found = ([] if verified else _steps(model, point)) + _masses(tuning)
    if model.mass is not None and not model.masses[0] <= model.mass <= model.masses[-1]:
        found.append(f"the mass {model.mass} lies outside those measured, {model.masses}")
    if model.extents != model.theory.extents:
        found.append(_volume(model, point))
    if not model.is_stable(point):
        found.append(
            "the integrator may be unstable at these steps on this volume, and the acceptance far "
            "lower; take more outer steps or a smaller mu"
        )
    return found


def _volume(model: Model, point: Point) -> str:
    warning = (
        "the volume lies outside what was measured: variances and seconds are scaled by "
        f"{model.volume_ratio:.4g}, and at equal tolerance the solver iterations are assumed not "
        "to change"
    )
    softening = max(model.scale.softening(x, model.volume_ratio) for x in point.levels())
    if softening < NOTABLE_SOFTENING:
        return warning
    return (
        f"{warning}. But the measured box is small enough to set the lowest eigenvalue, so expect "
        f"about {softening:.1f} times the iterations at the lightest mass. The search avoids "
        "steps that this could make unstable; check the acceptance with a short run"
    )


def _steps(model: Model, point: Point) -> list[str]:
    ran = [level for run in model.runs if run.chain.integrator for level in run.levels]
    if not ran:
        return ["the data give no steps, so these lie outside what was measured"]
    found, coarser = [], []
    for level in point.levels():
        alike = [other for other in ran if (other.kind, other.scheme) == (level.kind, level.scheme)]
        largest = max((other.step for other in alike), default=0.0)
        if level.step > largest * 1.001:
            coarser.append(f"{level.kind} {level.step:.3g} against {largest:.3g}")
        if alike and _needs_brackets(model, level, alike):
            found.append(
                f"alpha = {level.alpha:.4f} on the {level.kind} level lies outside what was "
                "measured, and its brackets are assumed from SU(2); set run.brackets"
            )
    if coarser:
        found.append(
            f"fewer steps than were measured (step sizes: {', '.join(coarser)}): this is an "
            "extrapolation, and may be too hopeful; check it with a short run and --verify"
        )
    return found


def _needs_brackets(model: Model, level: Level, alike: list[Level]) -> bool:
    if model.family != "default" or model.can_vary_alpha(level.kind) or level.scheme != OMELYAN:
        return False
    return all(abs(level.alpha - other.alpha) > ALPHA_REACH for other in alike)


def _masses(tuning: Tuning) -> list[str]:
    measured = measured_mu(tuning.model, tuning.point.arrangement) or [math.nan]
    span = f"the measured range, {measured[0]:g} to {measured[-1]:g}"
    found = []
    for mu, choices in zip(tuning.point.mu, tuning.search.space.mu, strict=True):
        if not measured[0] <= mu <= measured[-1]:
            found.append(f"mu = {mu:g} lies outside {span}")
        elif choices.size > 1 and mu in (measured[0], measured[-1]):
            found.append(f"mu = {mu:g} is at the edge of {span}; the optimum may lie outside it")
    return found
