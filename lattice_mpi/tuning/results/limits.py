"""Where a point lies outside what was measured. Serial."""

import math

from lattice_mpi.tuning.data.point import OMELYAN, Point, Term
from lattice_mpi.tuning.model.model import Model
from lattice_mpi.tuning.search.space import measured_mu
from lattice_mpi.tuning.search.tuner import Tuning

ALPHA_REACH = 0.003  # a smaller change of α needs no brackets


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
    if model.extents and model.extents not in {run.chain.theory.extents for run in model.runs}:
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
        f"{model.volume_ratio:.4g}"
    )
    solving = [term for term in model.terms(point) if term.force.solves]
    if model.family != "default" or not solving:
        return warning
    softest = min(solving, key=lambda term: term.softening)
    warning += f", and the gap by {softest.softening:.2f}"
    if model.scale.gap_of(softest).is_measured:
        return f"{warning}. Check the acceptance with a short run"
    return (
        f"{warning}. That is assumed from SU(2), and the solver's iterations and the integrator's "
        "stability follow from it; add a probe, which measures it"
    )


def _steps(model: Model, point: Point) -> list[str]:
    ran = [term for run in model.runs if run.chain.integrator for term in run.terms]
    if not ran:
        return ["the data give no steps, so these lie outside what was measured"]
    found, coarser = [], []
    for term in point.terms():
        family = term.force.family
        alike = [x for x in ran if (x.force.family, x.scheme) == (family, term.scheme)]
        largest = max((other.step for other in alike), default=0.0)
        if not alike:
            found.append(f"no run has the {family} in the scheme {term.scheme}; check it with one")
        elif term.step > largest * 1.001:
            coarser.append(f"{family} {term.step:.3g} against {largest:.3g}")
        if alike and _needs_brackets(model, term, alike):
            found.append(
                f"alpha = {term.alpha:.4f} on the level of the {family} lies outside what was "
                "measured, and its brackets are assumed from SU(2); run.brackets measures them"
            )
    if coarser:
        found.append(
            f"fewer steps than were measured (step sizes: {', '.join(coarser)}): this is an "
            "extrapolation, and may be too hopeful; check it with a short run and --verify"
        )
    lengths = sorted({term.tau for term in ran})
    if not lengths[0] <= point.tau <= lengths[-1]:
        found.append(
            f"tau = {point.tau:g} lies outside the lengths that were run, {lengths}, so the "
            "correlation of a trajectory's ends is assumed from SU(2)"
        )
    return found


def _needs_brackets(model: Model, term: Term, alike: list[Term]) -> bool:
    if model.family != "default" or model.can_vary_alpha([term.force]) or term.scheme != OMELYAN:
        return False
    return all(abs(term.alpha - other.alpha) > ALPHA_REACH for other in alike)


def _masses(tuning: Tuning) -> list[str]:
    model, point, found = tuning.model, tuning.point, []
    for mu, choices, species in zip(
        point.mu, tuning.search.space.mu, point.arrangement.owners, strict=True
    ):
        measured = measured_mu(model, point.arrangement, species) or [math.nan]
        span = f"the measured range, {measured[0]:g} to {measured[-1]:g}"
        name = f"mu = {mu:g}" + f" of species {species + 1}" * (species != model.theory.tuned)
        if not measured[0] <= mu <= measured[-1]:
            found.append(f"{name} lies outside {span}")
        elif choices.size > 1 and mu in (measured[0], measured[-1]):
            found.append(f"{name} is at the edge of {span}; the optimum may lie outside it")
    return found
