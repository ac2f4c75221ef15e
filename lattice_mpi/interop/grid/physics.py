"""The theory behind a job: that of a probe or a run file, checked against the log. Serial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice_mpi.interop.grid.abilities import lacking_in_grid
from lattice_mpi.interop.grid.actions import Terms
from lattice_mpi.interop.grid.dynamics import PRINTED
from lattice_mpi.interop.grid.log import Job, Trajectory
from lattice_mpi.settings.model import shown_extents
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.terms import DETERMINANT, GAUGE, RATIO, RATIONAL
from lattice_mpi.tuning.data.theory import Masses, Theory, first_with_pairs

HEATBATH_REACH = 7  # standard deviations of one draw, so that chance never refuses a log


@dataclass(frozen=True)
class Physics:
    """What a file says of the theory. `is_of_job` if its Hasenbusch masses are the job's too."""

    name: str
    theory: Theory
    is_of_job: bool = False


def theory_of(
    job: Job, terms: Terms, trajectories: list[Trajectory], offered: Sequence[Physics]
) -> Theory:
    """The one theory on offer that the log does not contradict, with the job's masses."""
    if not offered:
        raise job.error(
            "Grid's log does not state all the physics; give a probe of its fields too, "
            "or a run file with its lattice and action"
        )
    found, objections = {}, []
    for physics in offered:
        theory = replace(physics.theory, tuned=first_with_pairs(physics.theory.fermions))
        if objection := _objection(job, terms, trajectories, theory):
            objections.append(f"{physics.name} has {objection}")
        else:
            theory = theory.with_species(mu=_mu(job, terms, theory, physics.is_of_job))
            found[replace(theory, tau=Theory.tau)] = physics.name
    if not found:
        raise job.error("; ".join(dict.fromkeys(objections)))
    if len(found) > 1:
        raise job.error(
            f"it fits the different theories of {' and '.join(found.values())}; "
            "before the log, give a run file that states its theory"
        )
    return next(iter(found))


def _mu(job: Job, terms: Terms, theory: Theory, is_of_job: bool) -> Masses:
    if terms.masses:
        # Rounded, so that they equal the probe's where they are meant to.
        return tuple(round(mass - terms.masses[0], 12) for mass in terms.masses[1:])
    count, species = len(terms.places[RATIO]), theory.species
    if not count:
        return ()
    if not (is_of_job and species and len(species.mu) == count):
        raise job.error(
            "its ratios do not state their masses; before the log, give a run file whose mu "
            f"lists the job's Hasenbusch masses ({count} in all)"
        )
    return species.mu


def _objection(
    job: Job, terms: Terms, trajectories: list[Trajectory], theory: Theory
) -> str | None:
    """The first thing in a theory that the log contradicts."""
    if lacking := lacking_in_grid(theory):
        return f"{lacking}, which cannot be matched with Grid's actions"
    assert theory.extents
    if job.dimensions:
        *space, time = job.dimensions
        if (extents := (time, *space)) != theory.extents:
            return (
                f"extents = {shown_extents(theory.extents)}, "
                f"but the log has {shown_extents(extents)}, with time first"
            )
    pairs = sum(x.pairs for x in theory.fermions)
    singles = sum(int(x.unpaired_flavours) for x in theory.fermions)
    counts = len(terms.places[DETERMINANT]), len(terms.places[RATIONAL])
    if (pairs, singles) != counts:
        return (
            f"{2 * pairs} flavours in pairs and {singles} unpaired, "
            f"but the log has {2 * counts[0]} and {counts[1]}"
        )
    if terms.even_odd not in (None, theory.even_odd):
        return f"even_odd = {str(theory.even_odd).lower()}, unlike the log's actions"
    for key, ours, logged in _couplings(job, terms, theory):
        if not math.isclose(ours, logged, rel_tol=PRINTED):
            return f"{key} = {ours:g}, but the log has {logged:g}"
    return _heatbath_objection(terms, trajectories, theory)


def _couplings(job: Job, terms: Terms, theory: Theory) -> list[tuple[str, float, float]]:
    """Each coupling that the log states: its name, the theory's value and the log's."""
    stated, found = job.actions[terms.places[GAUGE][0]].couplings, []
    beta, c1 = theory.action.beta, theory.c1
    if "Beta" in stated:
        found += [("c1", c1, 0.0), ("beta", beta, stated["Beta"])]
    if "c_rect" in stated:
        found.append(("beta c1", beta * c1, stated["c_rect"]))
    if "c_plaq" in stated:
        found.append(("beta (1 - 8 c1)", beta * (1 - 8 * c1), stated["c_plaq"]))
    if terms.masses and theory.species:
        found.append(("mass", theory.species.mass, terms.masses[0]))
    return found


def _heatbath_objection(terms: Terms, trajectories: list[Trajectory], theory: Theory) -> str | None:
    """Count the fields' components, which show the group, the volume and a fifth dimension.

    A heatbath gives ½ to H for each real component, with a variance of ½.
    """
    assert theory.extents
    volume, group = math.prod(theory.extents), Group.named(theory.group)
    kinetic = [(x.initial_h or 0.0) - sum(x.initial_terms.values()) for x in trajectories]
    counts = [("momenta", 4 * volume * group.dimension, kinetic)]
    if theory.species and terms.places[DETERMINANT]:
        colours = Representation(group, theory.species.representation).dimension
        # Even with even-odd, Grid draws the noise on all sites.
        drawn = [x.initial_terms[terms.places[DETERMINANT][0]] for x in trajectories]
        counts.append(("pseudofermions", 8 * volume * colours, drawn))
    for name, components, energies in counts:
        finite = [x for x in energies if math.isfinite(x)]
        logged = 2 * float(np.median(finite)) if finite else components
        # The terms' rounding adds to the scatter, and is at most that of the whole H.
        rounding = 2 * PRINTED * abs(trajectories[0].initial_h or 0.0)
        if abs(logged - components) > HEATBATH_REACH * math.sqrt(2 * components) + rounding:
            return (
                f"{name} with {components} real components, but the log's energies show "
                f"{logged / components:.3g} times as many; check the extents, the group and the "
                "representation, and that these are Wilson fermions"
            )
    return None
