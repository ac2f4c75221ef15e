"""A key of the run file is a dataclass field made by `key`, with its meaning as its docstring.

Reading, `--set`, writing, resuming and the manual's tables all follow from that declaration.
After adding or changing one, run `python docs/key_tables.py`.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from enum import Enum, auto
from functools import cache
from typing import Any

from lattice_mpi.schema.values import Kind, naming, shown

REQUIRED = ...


class Role(Enum):
    """What a key decides, and so what becomes of a change to it when a run is resumed."""

    ENSEMBLE = auto()  # the change is refused
    CHAIN = auto()  # which of the ensemble's chains this is; refused too
    ALGORITHM = auto()  # it begins a new stretch
    START = auto()  # it is ignored
    JOB = auto()  # it takes effect


@dataclass(frozen=True)
class Key:
    """All that is known of a key."""

    kind: Kind
    default: Any = REQUIRED
    role: Role | None = None  # if it is not that of its table
    kept: bool = False  # whether a resumed run keeps its value if the file leaves it out
    unset: str = ""  # the default in the manual's words, where its value does not tell
    advice: str = ""  # follows the complaint about a bad value
    # Whether it is written even at its default. Stored digests include such keys, so a new key
    # of the ensemble or the algorithm must not be one.
    always: bool = False


@dataclass(frozen=True, kw_only=True)
class Spelling(Key):
    """A class attribute for a key that states the field `of` in another way."""

    of: str
    to_field: Callable[[Any], Any]
    from_field: Callable[[Any], Any]  # None if it cannot state this value
    preferred: bool = False  # whether it is written in place of the field

    def __get__(self, table: object, owner: type) -> Any:
        return self if table is None else self.from_field(getattr(table, self.of))


def key(kind: Kind, default: Any = REQUIRED, **more: Any) -> Any:
    """A dataclass field that is a `Key`."""
    declaration = {Key: Key(kind, default, **more)}
    return field(default=MISSING if default is REQUIRED else default, metadata=declaration)


@cache
def declared(table: type) -> dict[str, Key]:
    """A class's keys by their words, each field followed by its other spellings."""
    spellings = {word: x for word, x in vars(table).items() if isinstance(x, Spelling)}
    found = {}
    for own in (x for x in fields(table) if Key in x.metadata):
        found[own.name] = own.metadata[Key]
        found |= {word: x for word, x in spellings.items() if x.of == own.name}
    return found


def plain(table: Any, brief: bool = False) -> Any:
    """A table's keys in JSON's types, without those that are None or, if `brief`, defaults."""
    found: dict[str, Any] = {}
    for word, own in declared(table.__class__).items():
        value = getattr(table, word)
        if isinstance(own, Spelling):
            if own.preferred and own.of in found and value is not None:
                del found[own.of]
                found[word] = value
        elif value is not None and (not brief or own.always or value != own.default):
            found[word] = _plain_value(own.kind.unpack(value), brief)
    return found


def _plain_value(value: Any, brief: bool) -> Any:
    if is_dataclass(value):
        return plain(value, brief)
    if isinstance(value, dict):
        return {name: _plain_value(item, brief) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_plain_value(item, brief) for item in value]
    if isinstance(value, Enum):
        return value.value
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def inline(table: type) -> Kind:
    """A table in braces, whose keys this class declares."""
    keys = declared(table)
    words = ", ".join(keys)

    def parse(value: Any) -> Any:
        if isinstance(value, table):
            return value
        if not isinstance(value, Mapping):
            raise ValueError(f"must be a table in braces with {words}, not {shown(value)}")
        parsed = {}
        for name, given in value.items():
            if (word := str(name).lower()) not in keys or word in parsed:
                raise ValueError(f"{shown(name)} is unknown or given twice; it has {words}")
            with naming(word):
                parsed[word] = keys[word].kind(given)
        for word in keys:
            if word not in parsed and keys[word].default is REQUIRED:
                raise ValueError(f"{word} is missing")
        return table(**parsed)

    return Kind(f"a table with {words}", parse)
