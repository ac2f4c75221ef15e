"""The keys of `[action]` that stand for one `[[fermions]]` table, on their way in and out."""

from collections.abc import Mapping
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import plain
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.species import typed_mass

Table = dict[str, Any]

SHORTHAND = ("mass", "mu", "representation", "flavours")


def split_action(action: Table, fermions: list[Table]) -> tuple[Table, dict[str, Table]]:
    """The action's own keys, and each species' under the name by which its user knows them."""
    own = {word: value for word, value in action.items() if word not in SHORTHAND}
    short = {word: action[word] for word in SHORTHAND if word in action}
    if short and fermions:
        raise InputError(
            f"action.{next(iter(short))}: is shorthand for one [[fermions]] table, and there "
            "are such tables too; move it into one"
        )
    if "mass" in short:
        return own, {"action": short}
    if short.get("mu"):
        raise InputError("action.mu: needs action.mass; for pure gauge theory, leave out both keys")
    return own, {f"fermions.{number}": table for number, table in enumerate(fermions, start=1)}


def require_mass(action: Mapping[str, Any]) -> None:
    """Refuse a typed `[action]` that describes fermions, but would give pure gauge theory."""
    for word in ("flavours", "representation"):
        if word in action and "mass" not in action:
            raise InputError(
                f"action.{word}: these fermions have no mass; add action.mass, or for pure gauge "
                "theory leave out both keys"
            )


def written_out(key: str) -> str:
    """The same key as one of the first species, if it is shorthand."""
    table, _, word = key.partition(".")
    return f"fermions.1.{word}" if table == "action" and word in SHORTHAND else key


def fits_shorthand(action: Action) -> bool:
    """Whether `[action]` alone can state the fermions."""
    stated = (word for species in action.fermions for word in plain(species, brief=True))
    return len(action.fermions) < 2 and set(stated) <= set(SHORTHAND)


def is_typed_short(action: Action) -> bool:
    """Whether a run file is written with it. The shorthand has no `kappa`."""
    return fits_shorthand(action) and all(typed_mass(x.mass)[0] == "mass" for x in action.fermions)


def action_tables(action: Action, shorthand: bool = True, brief: bool = False) -> Table:
    """The tables that state an action: one alone, if the `shorthand` is wanted and fits."""
    own, fermions = plain(action, brief), [plain(species, brief) for species in action.fermions]
    if not (shorthand and fits_shorthand(action)):
        return {"action": own, "fermions": fermions}
    short = {word: species[word] for species in fermions for word in SHORTHAND}
    return {"action": {"beta": action.beta} | short | own}
