"""`solver.forces`: what single forces use in place of the `[solver]` table. Serial.

A force's name is only its place in the action, so F2 is another term once a Hasenbusch mass is
added. Whatever changes the action therefore moves the entries with `carried`.
"""

from collections.abc import Sequence
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import plain
from lattice_mpi.schema.values import shown
from lattice_mpi.settings.model import ForceSolver, ForceSolvers
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.terms import DETERMINANT, RATIO, RATIONAL, REGULATOR, TermDescription

Terms = Sequence[TermDescription]


def as_table(forces: ForceSolvers) -> dict[str, dict[str, Any]]:
    """The value of the key, in JSON's types."""
    return {name: plain(entry) for name, entry in forces}


def require_fitting(forces: ForceSolvers, action: Action) -> None:
    """Refuse an entry that no force of this action could follow."""
    kinds = {term.name: term.kind for term in action.descriptions if term.solves}
    for name, entry in forces:
        if name not in kinds:
            known = ", ".join(f"{force} ({kind})" for force, kind in kinds.items()) or "none"
            raise InputError(
                f"solver.forces: {shown(name)} is not a force with a solver; this action "
                f"has {known}"
            )
        if kinds[name] == RATIONAL and entry != ForceSolver(tolerance=entry.tolerance):
            raise InputError(
                f"solver.forces: {name} is a rational term, which multi-shift CG solves from zero; "
                "it takes only a tolerance"
            )


def carried(forces: ForceSolvers, old: Terms, new: Terms) -> ForceSolvers:
    """The entries of `old`'s forces, for the forces that have their roles in `new`."""
    stated = dict(forces)
    found: dict[str, ForceSolver] = {}
    for place in sorted({term.species for term in new if term.species is not None}):
        for kinds, carry in _CARRIERS:
            before, after = (
                [x.name for x in terms if x.species == place and x.kind in kinds]
                for terms in (old, new)
            )
            if before and after:
                entries = [stated.get(name, ForceSolver()) for name in before]
                moved = entries if len(before) == len(after) else carry(entries, len(after))
                found |= dict(zip(after, moved, strict=True))
    return tuple((name, entry) for name, entry in found.items() if entry != ForceSolver())


def _for_pairs(old: list[ForceSolver], count: int) -> list[ForceSolver]:
    """A species' ratios, lightest first, and its determinant."""
    if count == 1:  # the same operator as the lightest ratio's, but a far larger force
        return [ForceSolver(method=old[0].method)]
    if len(old) == 1:
        return [old[0], *[ForceSolver()] * (count - 1)]
    later_ratio = _strictest(old[1:-1] or old)
    return [old[0], *[later_ratio] * (count - 2), old[-1]]


def _for_parts(old: list[ForceSolver], count: int) -> list[ForceSolver]:
    """The parts of a rational function."""
    return [_strictest(old)] * count


def _strictest(entries: Sequence[ForceSolver]) -> ForceSolver:
    """What the entries agree on, at their least tolerance. That suits only its own history."""
    methods, histories = {x.method for x in entries}, {x.history for x in entries}
    method = methods.pop() if len(methods) == 1 else None
    tolerances = [x.tolerance for x in entries if x.tolerance]
    if len(histories) > 1 or len(tolerances) < len(entries):
        return ForceSolver(method=method)
    return ForceSolver(method, min(tolerances), histories.pop())


_CARRIERS = (
    ((RATIO, DETERMINANT), _for_pairs),
    ((RATIONAL,), _for_parts),
    ((REGULATOR,), _for_parts),
)
