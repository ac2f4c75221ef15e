"""The kinds of value that a key of the run file may take."""

import datetime
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

DIRECTIONS = "txyz"
MAX_EXTENT = 2**16
MAX_ENTRIES = 4000  # in a list; no action has as many terms
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True)
class Kind:
    """Called with what TOML or a Python caller gave, it returns the value in its normal form.

    Otherwise it raises a ValueError whose message reads well after the key's name.
    """

    description: str
    parse: Callable[[Any], Any]
    unpack: Callable[[Any], Any] = lambda value: value  # to dicts, if the normal form has pairs

    def __call__(self, value: Any) -> Any:
        return self.parse(value)


def kind(description: str, **more: Any) -> Callable[[Callable[[Any], Any]], Kind]:
    """Make a `Kind` of the function that parses it."""
    return partial(Kind, description, **more)


def where(base: Callable[[Any], Any], test: Callable[[Any], object], description: str) -> Kind:
    """Those values of `base` that pass a test."""

    def parse(value: Any) -> Any:
        if not test(parsed := base(value)):
            raise ValueError(f"must be {description}, not {shown(value)}")
        return parsed

    return Kind(description, parse)


def shown(value: object) -> str:
    """A value as an error quotes it, cut short if it is long."""
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


@contextmanager
def naming(part: str) -> Iterator[None]:
    """Put the name of a value's part in front of a complaint about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{part} {error}") from None


def real(low: float, high: float, *, above: bool = False) -> Kind:
    """A number from `low` to `high`; with `above`, `low` itself is refused."""
    span = f"above {low:g} and at most {high:g}" if above else f"from {low:g} to {high:g}"
    return _number(float, f"a number {span}", lambda x: low <= x <= high and (x > low or not above))


def integer(low: int, high: int) -> Kind:
    """A whole number from `low` to `high`."""
    description = f"a whole number from {low} to {high}"
    return _number(int, description, lambda x: low <= x <= high and x == int(x))


def _number(convert: type, description: str, test: Callable[[Any], bool]) -> Kind:
    def is_sound(x: Any) -> bool:  # NaN fails every comparison, as it should
        return isinstance(x, numbers.Real) and not isinstance(x, bool) and test(x)

    checked = where(lambda value: value, is_sound, description)
    return Kind(description, lambda value: convert(checked(value)))


def choice(options: Any) -> Kind:
    """One of the names in a Literal, a StrEnum or a dict, in any letter case."""
    names = {str(option): option for option in get_args(options) or options}

    def parse(value: Any) -> Any:
        name = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
        if name not in names:
            raise ValueError(f"{shown(value)} is not supported; use one of {', '.join(names)}")
        return names[name]

    return Kind(", ".join(f'`"{name}"`' for name in names), parse)


def several(item: Kind, most: int = MAX_ENTRIES) -> Kind:
    """A list of up to `most` items; a bare item is a list of one."""

    def parse(value: Any) -> tuple[Any, ...]:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        items = list(value) if is_list else [value]
        if len(items) > most:
            raise ValueError(f"has {len(items)} entries; the limit is {most}")
        return tuple(map(item, items))

    limit = f" of up to {most} entries" if most < MAX_ENTRIES else ""
    return Kind(f"a list{limit}: {item.description}", parse)


count = integer(0, 10**9)


@kind("true or false")
def boolean(value: Any) -> bool:
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {shown(value)}")
    return value


@kind("four whole numbers")
def four_counts(value: Any) -> tuple[int, ...]:
    if isinstance(value, str) and re.fullmatch(r"[0-9x×*,\s]{1,80}", value.lower()):
        value = [int(count) for count in re.findall(r"[0-9]+", value)]
    counts = several(integer(1, MAX_EXTENT))(value) if not isinstance(value, str) else ()
    if len(counts) != 4:
        raise ValueError(f"must be four whole numbers, for t, x, y and z, not {shown(value)}")
    return counts


@kind("four even numbers")
def extents(value: Any) -> tuple[int, ...]:
    lengths = four_counts(value)
    for direction, length in zip(DIRECTIONS, lengths, strict=True):
        if length % 2:
            raise ValueError(f"{direction} = {length} is odd; every extent must be even")
    return lengths


@kind("a path")
def path(value: Any) -> str:
    """Nothing in it is expanded."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip() or len(name) > 4096:
        raise ValueError(f"must be a path in quotes, not {shown(value)}")
    if re.search(r"[\x00-\x1f]", name):
        raise ValueError(f"{shown(name)} holds a control character; write / for \\ in a path")
    return name


@kind('`"hot"`, `"cold"`, or a path')
def start(value: Any) -> str:
    name = path(value)
    return name.lower() if name.lower() in ("hot", "cold") else name


@kind('seconds, or text like `"90m"`, `"23:30:00"` or `"2-00:00:00"`')
def duration(value: Any) -> float:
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


def named(value: Any) -> dict[Any, Any] | None:
    """A table as a dict, also from the tuple of pairs that freezes it; None if it is neither."""
    is_frozen = isinstance(value, tuple) and all(isinstance(x, tuple) for x in value)
    return dict(value) if is_frozen or isinstance(value, Mapping) else None
