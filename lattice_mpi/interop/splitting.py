"""From the factors into which another code splits its determinants, to our terms. Serial.

A determinant and the ratios that cancel it are a chain, whose lightest operator is the physics.
Ranges of poles that cover a rational function once are a tiling, which is one flavour.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

from lattice_mpi.errors import InputError
from lattice_mpi.interop.sections import Section
from lattice_mpi.theory import terms
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.approximation import LEAST_ERROR, error_of_degree
from lattice_mpi.theory.rational import LARGEST_RATIO

DIGITS = 12  # of a sum or difference of two typed numbers
CANCELS = 1e-11
_MOST_PARTS = 4  # that `rational.split` can state

# A Dirac operator in the code's own terms: a name for its kind, and then numbers.
Operator = TypeVar("Operator", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Factor(Generic[Operator]):
    """det(light), over det(heavy) if there is one, for two flavours."""

    light: Operator
    heavy: Operator | None
    level: int
    source: Section = field(compare=False)


class Poles(NamedTuple):
    """A range of poles, both ends included. As in openQCD and tmLQCD, pole 0 is the heaviest."""

    first: int
    last: int
    level: int
    source: Section


@dataclass
class ImportedSpecies:
    """The keys of a `[[fermions]]` table, and the levels of its terms."""

    table: dict[str, Any]
    pair_levels: list[int]  # the ratios, lightest first, then the determinant
    rational_levels: list[int] = field(default_factory=list)  # lightest first
    regulator_level: int = 0


def find_chains(
    factors: list[Factor[Operator]],
) -> tuple[list[tuple[Factor[Operator], ...]], list[Factor[Operator]]]:
    """Each determinant with its ratios, lightest first, and the ratios that found no place."""
    ratios = sorted((f for f in factors if f.heavy), key=lambda f: (f.level, f.light))
    chains = []
    for determinant in sorted((f for f in factors if not f.heavy), key=lambda f: f.level):
        chain = [determinant]
        while ratio := next((r for r in ratios if _cancels(r.heavy, chain[0].light)), None):
            ratios.remove(ratio)
            chain.insert(0, ratio)
        chains.append(tuple(chain))
    return chains, ratios


def _cancels(heavy: tuple[Any, ...] | None, light: tuple[Any, ...]) -> bool:
    return heavy is not None and heavy[0] == light[0] and math.dist(heavy[1:], light[1:]) <= CANCELS


def find_tilings(parts: list[Poles], degree: int) -> list[list[Poles]]:
    """A function's parts as tilings, with the lightest poles first. All must find a place."""
    for part in parts:
        if not 0 <= part.first <= part.last < degree:
            raise InputError(
                f"{part.source} has the poles {part.first} to {part.last}, but its rational "
                f"function has the poles 0 to {degree - 1}"
            )
    left, tilings = sorted(parts, key=lambda part: part.first), []
    while left:
        tiling: list[Poles] = []
        while (pole := tiling[0].last + 1 if tiling else 0) < degree:
            place = next((i for i, part in enumerate(left) if part.first == pole), None)
            if place is None:
                raise InputError(
                    f"{(tiling or left)[0].source} is part of a rational function whose poles are "
                    f"not all covered equally often: no further part begins at pole {pole}. That "
                    "is no whole determinant, and is not supported"
                )
            tiling.insert(0, left.pop(place))
        tilings.append(tiling)
    return tilings


def rational_species(
    table: dict[str, Any], tiling: list[Poles], ends: tuple[float, float] | None, notes: list[str]
) -> ImportedSpecies:
    """With Zolotarev's function between `ends`, in our units; without them, with our exact one."""
    parts, degree, first = list(tiling), tiling[0].last + 1, tiling[-1].source
    while len(parts) > _MOST_PARTS:
        # Join the heaviest neighbours among those that are closest in level, on the finer level.
        gaps = [abs(a.level - b.level) for a, b in pairwise(parts)]
        place = max(i for i, gap in enumerate(gaps) if gap == min(gaps))
        light, heavy = parts[place : place + 2]
        joined = heavy._replace(last=light.last, level=max(light.level, heavy.level))
        parts[place : place + 2] = [joined]
    if len(parts) < len(tiling):
        notes.append(f"the {len(tiling)} parts from {first} are joined into {len(parts)}")
    rational: dict[str, Any] = {"split": [part.last - part.first + 1 for part in parts[:-1]]}
    if ends and not (ends[0] > 0 and 2 <= ends[1] / ends[0] <= LARGEST_RATIO):
        raise InputError(f"the rational function of {first} has no usable range")
    # A function that is exact in double precision needs neither its range nor a factor.
    if ends and error_of_degree(degree, *ends) > LEAST_ERROR:
        rational |= {"degree": degree, "range": [rounded(end) for end in ends]}
    else:
        notes.append(f"lattice-mpi's exact RHMC replaces the approximation of {first}")
    return ImportedSpecies(table | {"rational": rational}, [], [part.level for part in parts])


def rounded(number: float) -> float:
    """Without the last digits, which come from a change of units."""
    return float(f"{number:.{DIGITS}g}")


def term_levels(action: Action, species: list[ImportedSpecies], gauge_level: int) -> list[int]:
    """The level of each of our terms. The codes put det A_oo with a species' heaviest term."""
    levels: list[int] = []
    for term in action.descriptions:
        if term.species is None:
            levels.append(gauge_level)
            continue
        one = species[term.species]
        if term.kind == terms.RATIO:
            levels.append(one.pair_levels[term.free[-1].index])
        elif term.kind == terms.REGULATOR:
            levels.append(one.regulator_level)
        elif term.kind == terms.RATIONAL:
            levels.append(one.rational_levels[int(dict(term.parameters)["part"])])
        else:
            has_pairs = action.fermions[term.species].pairs
            levels.append((one.pair_levels if has_pairs else one.rational_levels)[-1])
    return levels
