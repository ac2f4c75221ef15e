"""The arrangements that differ from one by a single choice. Serial."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from lattice_mpi.settings.model import Scheme
from lattice_mpi.tuning.data.point import OMELYAN, Arrangement
from lattice_mpi.tuning.data.theory import Force, Splitting, Theory

MOST_LEVELS = 5  # each has at least twice the evaluations of the one outside it


def other_splittings(
    arrangement: Arrangement, theory: Theory, choices: Sequence[Iterable[Splitting]]
) -> Iterator[Arrangement]:
    """One species takes another of its `choices`: on the usual levels, and on the present ones."""
    for place, splittings in enumerate(choices):
        for splitting in splittings:
            if splitting != arrangement.splittings[place]:
                changed = list(arrangement.splittings)
                changed[place] = splitting
                usual = Arrangement.usual(theory, changed)
                yield usual
                levels = [_carried_level(force, usual, arrangement) for force in usual.forces]
                yield _regrouped(replace(usual, scheme=arrangement.scheme), levels)


def _carried_level(force: Force, new: Arrangement, old: Arrangement) -> int:
    """The level of the old force with the same place in its family, or of its nearest kin."""
    pairs = list(zip(old.forces, old.levels, strict=True))
    levels = [level for other, level in pairs if other.family == force.family]
    family = [other for other in new.forces if other.family == force.family]
    return levels[min(family.index(force), len(levels) - 1)] if levels else 0


def other_levels(arrangement: Arrangement, by_seconds: bool) -> Iterator[Arrangement]:
    """Two levels merge, or one fermion force moves to the next level or to a new one.

    No solve joins the gauge force. A force without solves moves only if its seconds count.
    """
    levels, innermost = arrangement.levels, len(arrangement.scheme) - 1
    for outer in range(innermost - 1):
        yield _regrouped(arrangement, [outer if x == outer + 1 else x for x in levels])
    for place, force in enumerate(arrangement.forces):
        if force.species is None or not (force.solves or by_seconds):
            continue
        shifts = (-1, -0.5, 0.5, 1) if innermost + 1 < MOST_LEVELS else (-1, 1)
        for level in (levels[place] + shift for shift in shifts):
            if -1 < level < innermost or (level == innermost and not force.solves):
                yield _regrouped(arrangement, [*levels[:place], level, *levels[place + 1 :]])


def other_schemes(arrangement: Arrangement, schemes: Iterable[Scheme]) -> Iterator[Arrangement]:
    """One level with solves takes another scheme; or in pure gauge theory, the only level."""
    old = arrangement.scheme
    for level in range(len(old)):
        if arrangement.solves_on(level) or len(old) == 1:
            for scheme in schemes:
                yield replace(arrangement, scheme=(*old[:level], scheme, *old[level + 1 :]))


def _regrouped(arrangement: Arrangement, levels: Sequence[float]) -> Arrangement:
    """The forces on these levels, where a half stands for a new one, and empty ones go."""
    used, schemes = sorted(set(levels)), dict[float, Scheme](enumerate(arrangement.scheme))
    return replace(
        arrangement,
        levels=tuple(map(used.index, levels)),
        scheme=tuple(schemes.get(level, OMELYAN) for level in used),
    )
