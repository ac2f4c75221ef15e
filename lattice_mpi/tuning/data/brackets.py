"""ΔH to second order, as a sum over brackets that do not depend on the levels. Serial.

Each is a value at a trajectory's start, less that at its end:

    U of a force     its |F|²
    W of a force     {T,{S,T}} and its product with the gauge force, together nearly d²S/dt²
    P of two forces  their product

The levels decide only the coefficients. So one run with brackets predicts any sharing of levels.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from lattice_mpi.hmc import shadow
from lattice_mpi.theory.terms import GAUGE, GAUGE_FORCE
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.point import SECOND_ORDER, Term
from lattice_mpi.tuning.paper import Values


class Bracket(NamedTuple):
    """Its letter, and the places of its one or two forces."""

    letter: str
    places: tuple[int, ...]


def square(place: int) -> Bracket:
    """A force's U."""
    return Bracket("U", (place,))


def curvature(place: int) -> Bracket:
    """A force's W."""
    return Bracket("W", (place,))


def columns_of(terms: Sequence[Term]) -> dict[Bracket, list[str]]:
    """Every bracket, and the names of `hmc.shadow` whose sum it is."""
    names, found = [term.force.name for term in terms], {}
    gauge = names.index(GAUGE_FORCE)

    def product(*places: int) -> str:
        return shadow.product_name(*(names[place] for place in sorted(places)))

    for place, name in enumerate(names):
        found[square(place)] = [name]
        found[curvature(place)] = [shadow.curvature_name(name)]
        found[curvature(place)] += [product(place, gauge)] if place != gauge else []
    pairs = combinations(range(len(names)), 2)
    return found | {Bracket("P", pair): [product(*pair)] for pair in pairs}


def coefficients(terms: Sequence[Term]) -> dict[Bracket, Values]:
    """The weight of each bracket in ΔH (eq:mech1, level by level). Idle products are left out."""
    found = {}
    for place, term in enumerate(terms):
        is_second_order, scale = term.scheme in SECOND_ORDER, term.step**2
        found[square(place)] = is_second_order * scale * paper.square_coefficient(term.alpha)
        found[curvature(place)] = is_second_order * scale * paper.curvature_coefficient(term.alpha)
    for pair in combinations(range(len(terms)), 2):
        outer, inner = sorted(pair, key=lambda place: terms[place].level)
        shares_level = terms[outer].level == terms[inner].level
        if terms[inner].force.kind == GAUGE and not shares_level:
            continue
        weight = 2 * found[square(outer)] if shares_level else found[curvature(outer)]
        for own, other in (pair, pair[::-1]):
            if terms[other].force.kind == GAUGE:
                weight = weight - found[curvature(own)]  # which holds this product already
        found[Bracket("P", pair)] = weight
    return found
