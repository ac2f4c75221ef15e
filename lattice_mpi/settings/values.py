"""Parsers of single run-file values.

Each takes what TOML or a Python caller gave and returns it in its normal form, or raises
ValueError with a message that reads well after the key's name.
"""

import dataclasses
import datetime
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.terms import GAUGE_FORCE

Parser = Callable[[Any], Any]

DIRECTIONS = "txyz"
MAX_EXTENT = 2**16
MAX_TERMS = 8
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def shown(value: object) -> str:
    """A value as an error quotes it, cut short if it is long."""
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def real(low: float, high: float, *, above: bool = False) -> Parser:
    """A number from `low` to `high`; with `above`, `low` itself is refused."""
    span = f"above {low:g} and at most {high:g}" if above else f"from {low:g} to {high:g}"

    def parse(value: Any) -> float:
        # NaN fails the comparison, as it should.
        if not (_is_number(value) and low <= value <= high) or (above and value == low):
            raise ValueError(f"must be a number {span}, not {shown(value)}")
        return float(value)

    return parse


def integer(low: int, high: int) -> Parser:
    """A whole number from `low` to `high`."""

    def parse(value: Any) -> int:
        if not (_is_number(value) and low <= value <= high and value == int(value)):
            raise ValueError(f"must be a whole number from {low} to {high}, not {shown(value)}")
        return int(value)

    return parse


def boolean(value: Any) -> bool:
    """True or false."""
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {shown(value)}")
    return value


def choice(*names: str) -> Parser:
    """One of `names`, in any letter case."""

    def parse(value: Any) -> str:
        name = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
        if name not in names:
            raise ValueError(f"{shown(value)} is not supported; use one of {', '.join(names)}")
        return name

    return parse


def even(least: int, most: int) -> Parser:
    """An even number within these bounds."""

    def parse(value: Any) -> int:
        if (number := integer(least, most)(value)) % 2:
            raise ValueError(f"must be even, not {number}")
        return number

    return parse


def several(item: Parser, most: int) -> Parser:
    """A list of up to `most` items; a bare item is a list of one."""

    def parse(value: Any) -> tuple[Any, ...]:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        items = list(value) if is_list else [value]
        if len(items) > most:
            raise ValueError(f"has {len(items)} entries; the limit is {most}")
        return tuple(map(item, items))

    return parse


def four_counts(value: Any) -> tuple[int, ...]:
    """A count for each direction, as a list or as text such as "16x8x8x8"."""
    if isinstance(value, str) and re.fullmatch(r"[0-9x×*,\s]{1,80}", value.lower()):
        value = [int(count) for count in re.findall(r"[0-9]+", value)]
    counts = several(integer(1, MAX_EXTENT), 64)(value) if not isinstance(value, str) else ()
    if len(counts) != 4:
        raise ValueError(f"must be four whole numbers, for t, x, y and z, not {shown(value)}")
    return counts


def extents(value: Any) -> tuple[int, ...]:
    """Four even lengths."""
    lengths = four_counts(value)
    for direction, length in zip(DIRECTIONS, lengths, strict=True):
        if length % 2:
            raise ValueError(f"{direction} = {length} is odd; every extent must be even")
    return lengths


def group(value: Any) -> str:
    """A group, written as "SU2", "sp(4)" or the like."""
    try:
        return Group.named(str(value)).name
    except ValueError as error:
        raise ValueError(f"{shown(value)} is not supported; {error}") from None


def flavours(value: Any) -> float:
    """A number of Dirac flavours: whole, or with a half."""
    count = real(0, 128)(value)
    if count % 0.5:
        raise ValueError(f"must be a whole number, or end in a half, not {shown(value)}")
    return count if count % 1 else int(count)


def table(kind: Any, **parsers: Parser) -> Parser:
    """An inline table that makes the dataclass `kind`, with a parser for each of its fields."""
    words = ", ".join(parsers)

    def parse(value: Any) -> Any:
        if isinstance(value, kind):
            return value
        if not isinstance(value, Mapping):
            raise ValueError(f"must be a table in braces with {words}, not {shown(value)}")
        parsed = {}
        for name, given in value.items():
            if (word := str(name).lower()) not in parsers or word in parsed:
                raise ValueError(f"{shown(name)} is unknown or given twice; it has {words}")
            try:
                parsed[word] = parsers[word](given)
            except ValueError as error:
                raise ValueError(f"{word} {error}") from None
        for field in dataclasses.fields(kind):
            if field.name not in parsed and field.default is dataclasses.MISSING:
                raise ValueError(f"{field.name} is missing")
        return kind(**parsed)

    return parse


def plain(value: Any) -> Any:
    """A parsed value in JSON's types. A table leaves out what is None."""
    if dataclasses.is_dataclass(value):
        stated = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {word: plain(item) for word, item in stated.items() if item is not None}
    if isinstance(value, tuple):
        return list(map(plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def terms(value: Any) -> dict[str, dict[str, float]]:
    """The user's own terms: a table of numbers for each name."""
    if not isinstance(value, Mapping) or len(value) > MAX_TERMS:
        raise ValueError(
            f"must be a table of up to {MAX_TERMS} terms, like {{ FR = {{ c1 = 0.1 }} }}"
        )
    number = real(-1e12, 1e12)
    parsed: dict[str, dict[str, float]] = {}
    for name, parameters in value.items():
        if not re.fullmatch(r"F[A-Z][A-Za-z0-9]{0,30}", str(name)) or name == GAUGE_FORCE:
            raise ValueError(
                f"{shown(name)} cannot name a term; use F, a capital, then any letters or digits, "
                f"such as FR, but not {GAUGE_FORCE}"
            )
        if not isinstance(parameters, Mapping):
            raise ValueError(f"{name} must be a table of numbers, or {{}} for none")
        parsed[name] = {}
        for word, given in parameters.items():
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", str(word)):
                raise ValueError(f"{name}: {shown(word)} cannot name a parameter")
            try:
                parsed[name][word] = number(given)
            except ValueError as error:
                raise ValueError(f"{name}.{word} {error}") from None
    return parsed


def path(value: Any) -> str:
    """A file's or a folder's name. Nothing in it is expanded."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip() or len(name) > 4096:
        raise ValueError(f"must be a path in quotes, not {shown(value)}")
    if re.search(r"[\x00-\x1f]", name):
        raise ValueError(f"{shown(name)} holds a control character; write / for \\ in a path")
    return name


def start(value: Any) -> str:
    """A path, or the word "hot" or "cold"."""
    name = path(value)
    return name.lower() if name.lower() in ("hot", "cold") else name


def duration(value: Any) -> float:
    """Seconds, from a number, "90m", "12h", "hours:minutes:seconds" or "days-h:m:s"."""
    if isinstance(value, str | datetime.time):  # TOML reads a bare 12:00:00 as a time of day
        text = str(value).strip().lower()
        if found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):(\d\d):(\d\d)", text):
            days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
            value = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        elif found := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|m|min|h|d)", text):
            value = float(found[1]) * _UNITS[found[2]]
        else:
            raise ValueError(f'must be seconds, or like "90m" or "23:30:00", not {shown(value)}')
    return real(0, 1e9, above=True)(value)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
