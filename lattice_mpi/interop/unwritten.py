"""Find the keys of an action that a writer for another code would drop. Serial.

Each writer lists the keys that it knows. A key that is added to the run file later is thus refused
until a writer learns it.
"""

from collections.abc import Collection, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from lattice_mpi.theory.action import Action

# The species' keys that all writers either write, or refuse for a reason of their own.
COMMON_KEYS = (
    *("mass", "representation", "flavours", "csw", "clover", "twisted_mass", "mu", "hasenbusch"),
    *("stout", "stout.rho", "stout.steps"),
    *("rational", "rational.split", "rational.error", "rational.range"),
)


def unwritten_key(action: Action, known: Collection[str] = COMMON_KEYS) -> str | None:
    """The first key that is neither at its default nor, as a species' key, among the `known`."""
    names = [f"action.{name}" for name in action.further_fields]
    names += [f"fermions.{x}" for one in action.fermions for x in _stated(one) if x not in known]
    return names[0] if names else None


def _stated(table: Any) -> Iterator[str]:
    for own in fields(table):
        if (value := getattr(table, own.name)) != own.default:
            yield own.name
            if is_dataclass(value):
                yield from (f"{own.name}.{name}" for name in _stated(value))
