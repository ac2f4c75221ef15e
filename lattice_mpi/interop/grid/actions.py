"""Which of Grid's actions is which of our forces. Serial.

Its even-odd operator is ours on the other half of the sites, divided by 4 + m, and its ratio
|M⁻† V† φ|² is ours with γ5 φ for φ. Neither changes the distribution of a force.
"""

import math
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lattice_mpi.interop.grid.log import NUMBER, WITHOUT_LOGS, Job, Place, Trajectory
from lattice_mpi.theory.terms import DETERMINANT, GAUGE, RATIO, RATIONAL
from lattice_mpi.tuning.data.theory import Theory

# The names in qcd/action/pseudofermion, by kind and by whether they are even-odd.
FERMION_ACTIONS = {
    (RATIO, True): "TwoFlavourEvenOddRatioPseudoFermionAction",
    (RATIO, False): "TwoFlavourRatioPseudoFermionAction",
    (DETERMINANT, True): "TwoFlavourEvenOddPseudoFermionAction",
    (DETERMINANT, False): "TwoFlavourPseudoFermionAction",
    (RATIONAL, True): "OneFlavourEvenOddRationalPseudoFermionAction",
    (RATIONAL, False): "OneFlavourRationalPseudoFermionAction",
}
GAUGE_ACTION = re.compile(r"(Wilson|RBC|Iwasaki|Symanzik|DBW2)GaugeAction|PlaqPlusRectangleAction")
RATIO_MASSES = re.compile(rf" det\(({NUMBER})\) / det\(({NUMBER})\)")
CLEARLY_MORE = 1.1  # times the iterations; a smaller factor does not tell which mass is lighter


@dataclass(frozen=True)
class Terms:
    """A job's actions.

    Attributes
    ----------
    places
        By kind. The ratios come lightest first.
    masses
        The bare masses of the quark and of each Hasenbusch term; None if the log lacks them.
    even_odd
        None in pure gauge theory.
    """

    places: dict[str, list[Place]]
    masses: tuple[float, ...] | None
    even_odd: bool | None

    def in_order_of(self, theory: Theory) -> list[Place]:
        """The action behind each force of a theory that has these terms."""
        left = {kind: iter(places) for kind, places in self.places.items()}
        return [next(left[term.kind]) for term in theory.action.descriptions]


def terms_of(job: Job, trajectories: list[Trajectory]) -> Terms:
    """Sort the actions; an InputError if one is unknown, or if they could be sorted otherwise."""
    kinds = {name: key for key, name in FERMION_ACTIONS.items()}
    places: dict[str, list[Place]] = {RATIO: [], DETERMINANT: [], RATIONAL: [], GAUGE: []}
    forms = set()
    for place, action in job.actions.items():
        name = action.name.partition(" ")[0]
        if name in kinds:
            kind, even_odd = kinds[name]
            places[kind].append(place)
            forms.add(even_odd)
        elif GAUGE_ACTION.fullmatch(name):
            places[GAUGE].append(place)
        else:
            raise job.error(f"it has the action {action.name}, which lattice-mpi does not have")
    if places[RATIO] and not places[DETERMINANT]:
        raise job.error(
            "it has ratios of determinants but no plain determinant, as with domain-wall fermions; "
            "lattice-mpi has only Wilson fermions"
        )
    if len(forms) > 1:
        raise job.error("it mixes actions with and without even-odd preconditioning")
    if len(places[GAUGE]) != 1:
        raise job.error(f"it has {len(places[GAUGE])} gauge actions, and needs one")
    for kind in (DETERMINANT, RATIONAL):
        if len(places[kind]) > 1:
            raise job.error(
                f"it has {job.actions[places[kind][0]].name} more than once, "
                f"and does not say which has which mass; {WITHOUT_LOGS}"
            )
    places[RATIO], masses = _ordered_ratios(job, places[RATIO], trajectories)
    return Terms(places, masses, forms.pop() if forms else None)


def _ordered_ratios(
    job: Job, ratios: list[Place], trajectories: list[Trajectory]
) -> tuple[list[Place], tuple[float, ...] | None]:
    named = {place: RATIO_MASSES.search(job.actions[place].name) for place in ratios}
    ends = {place: (float(x[1]), float(x[2])) for place, x in named.items() if x}
    if not ratios or len(ends) < len(ratios):
        return _by_iterations(job, ratios, trajectories), None
    ratios = sorted(ratios, key=ends.__getitem__)
    light, heavy = zip(*(ends[place] for place in ratios), strict=True)
    if light[1:] != heavy[:-1] or not all(-math.inf < a < b < math.inf for a, b in ends.values()):
        listed = ", ".join(f"det({a:g}) / det({b:g})" for a, b in ends.values())
        raise job.error(
            f"its ratios, {listed}, do not form one chain of rising masses; if they differ in "
            f"a twisted mass, which Grid does not log, {WITHOUT_LOGS}"
        )
    return ratios, (light[0], *heavy)


def _by_iterations(job: Job, ratios: list[Place], trajectories: list[Trajectory]) -> list[Place]:
    """A ratio's force inverts at its lighter mass, so the lightest ratio takes the most."""
    mvm = {x: float(np.mean([row.kicks[x].mvm for row in trajectories])) for x in ratios}
    ratios = sorted(ratios, key=mvm.__getitem__, reverse=True)
    if any(mvm[light] <= CLEARLY_MORE * mvm[heavy] for light, heavy in pairwise(ratios)):
        raise job.error(
            "its ratios do not state their masses, and their solvers' iterations do not tell them "
            f"apart; {WITHOUT_LOGS}"
        )
    return ratios
