"""Between nested tables and flat names such as "action.beta" and "fermions.2.mass".

Species are numbered from 1, in the order of their tables.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import Spelling, declared
from lattice_mpi.settings.keys import MAX_SPECIES, TABLES, known_key, split_key
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.shorthand import written_out


def entries(tables: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Each (name, value), from nested tables or from names that are already flat."""
    found: list[tuple[str, Any]] = []
    for name, content in tables.items():
        if name.lower() == "fermions":
            found += _species_entries(content)
        elif isinstance(content, Mapping) and "." not in name:
            if not content and name.lower() not in TABLES:
                known_key(name)
            if not content and name.lower() == "measure":  # the bare table turns measuring on
                content = {"every": MeasureSettings.every}
            found += [(f"{name}.{word}", value) for word, value in content.items()]
        else:
            found.append((name, content))
    return found


def _species_entries(content: Any) -> list[tuple[str, Any]]:
    tables = [content] if isinstance(content, Mapping) else content
    if not isinstance(tables, Sequence) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("fermions: write each species as a table under [[fermions]]")
    if len(tables) > MAX_SPECIES:
        raise InputError(f"fermions: has {len(tables)} tables; the limit is {MAX_SPECIES}")
    return [
        (f"fermions.{number}.{word}", value)
        for number, table in enumerate(tables, start=1)
        for word, value in (table or {"mass": None}).items()
    ]


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`tables` with each key of `changes` replaced, or removed if its value is None.

    Where there is one species, "action.mu", "fermions.mu" and "fermions.1.mu" all name its key.
    """
    stated = entries(tables)
    keys = [known_key(name) for name, _ in stated]
    species = max((split_key(key)[1] or 0 for key in keys), default=0)
    replaced = {_addressed(known_key(name), species): value for name, value in changes.items()}
    if not species and any(split_key(key)[1] for key in replaced):
        # The shorthand cannot hold every key of a species, so it is written out.
        stated = [(written_out(key), value) for key, (_, value) in zip(keys, stated, strict=True)]
        replaced = {written_out(key): value for key, value in replaced.items()}
    gone = {*replaced, *(_other_spelling(key) for key in replaced if replaced[key] is not None)}
    return {name: value for name, value in stated if known_key(name) not in gone} | replaced


def _addressed(key: str, species: int) -> str:
    """A changed key, with the number of its species if the file has `species` tables."""
    table, number, word = split_key(key)
    if number or not (table == "fermions" or (species and written_out(key) != key)):
        return key
    if species > 1:
        raise InputError(
            f"{key}: there are {species} species; name one, as in fermions.1.{word} for the first"
        )
    return f"fermions.1.{word}"


def _other_spelling(key: str) -> str:
    """The key that states the same number in another way, and that a change therefore replaces."""
    table, _, word = split_key(key)
    keys = declared(TABLES[table][0]).items()
    pairs = {name: own.of for name, own in keys if isinstance(own, Spelling)}
    pairs |= {of: name for name, of in pairs.items()}
    return key.removesuffix(word) + pairs.get(word, word)
