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
    gauge = [
        place for place, name in enumerate(names) if name == GAUGE_FORCE
    ]  # a level may lack it

    def product(*places: int) -> str:
        return shadow.product_name(*(names[place] for place in sorted(places)))

    for place, name in enumerate(names):
        found[square(place)] = [name]
        found[curvature(place)] = [shadow.curvature_name(name)]
        found[curvature(place)] += [product(place, other) for other in gauge if other != place]
    pairs = combinations(range(len(names)), 2)
    return found | {Bracket("P", pair): [product(*pair)] for pair in pairs}


def coefficients(terms: Sequence[Term]) -> dict[Bracket, Values]:
    """The weights of `hmc.shadow`, regrouped into these brackets. Idle products are left out."""
    levels = {
        x.force.name: shadow.Level(x.level, x.step, x.alpha if x.scheme in SECOND_ORDER else None)
        for x in terms
    }
    names, weights, found = list(levels), shadow.bracket_weights(levels), {}
    for place, name in enumerate(names):
        found[square(place)] = weights[name]
        found[curvature(place)] = weights[shadow.curvature_name(name)]
    for pair in combinations(range(len(terms)), 2):
        weight = weights[shadow.product_name(*(names[place] for place in pair))]
        other, last = sorted(pair, key=lambda place: terms[place].force.kind == GAUGE)
        if terms[last].force.kind == GAUGE:  # the other's W holds this product already
            if terms[last].level > terms[other].level:
                continue
            weight = weight - found[curvature(other)]
        found[Bracket("P", pair)] = weight
    return found
