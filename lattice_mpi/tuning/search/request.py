"""The parameters that a user fixes with `--at`. Serial."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Scheme

STEP_NAMES = {"n": 0, "m": 1, "k": -1}
KEYS = ("mu", *STEP_NAMES, "steps", "alpha", "scheme", "levels", "tau")
SHORTEST_TAU = 1e-3  # far below any in use, and far above those whose powers underflow
EXAMPLE = "as in mu=0.3,n=5,m=3,k=10 or mu=0.1:0.4,steps=4:1:1:5"


@dataclass(frozen=True)
class Fixed:
    """What the optimiser must not change. `named_steps` holds (level, steps); -1 is innermost."""

    mu: tuple[float, ...] | None = None
    steps: tuple[int, ...] | None = None
    named_steps: tuple[tuple[int, int], ...] = ()
    alpha: tuple[float, ...] | None = None
    scheme: tuple[Scheme, ...] | None = None
    levels: tuple[int, ...] | None = None
    tau: float | None = None

    @property
    def names_levels(self) -> bool:
        """Whether it speaks of single levels, which must then keep their forces."""
        lists = [x for x in (self.alpha, self.scheme) if x is not None and len(x) > 1]
        return bool(self.levels or self.steps or self.named_steps or lists)

    def steps_of(self, depth: int) -> dict[int, int] | None:
        """The fixed steps of each of `depth` levels; None if so many levels cannot take them."""
        lists = [x for x in (self.alpha, self.scheme) if x is not None and len(x) > 1]
        if any(len(x) != depth for x in [*lists, self.steps or range(depth)]):
            return None
        named = {level % depth: steps for level, steps in self.named_steps if level < depth}
        if len(named) < len(self.named_steps):
            return None
        return dict(enumerate(self.steps or ())) | named


def parse_fixed(at: str | Mapping[str, Any] | None) -> Fixed:
    """Read "mu=0.3,n=5", or the same as a mapping. Colons separate the entries of a list."""
    given = {key.lower(): _entries(value) for key, value in _pairs(at)}
    for key in given:
        if key not in KEYS:
            raise InputError(f"--at: unknown name {key!r}; the names are {', '.join(KEYS)}")
    fixed: dict[str, Any] = {}
    if "mu" in given:
        mu = () if given["mu"] in ([], ["0"], ["none"]) else _numbers("mu", given["mu"], float, 1e3)
        if list(mu) != sorted(set(mu)):
            raise InputError("--at: mu must be ascending")
        fixed["mu"] = mu
    if "steps" in given:
        fixed["steps"] = _numbers("steps", given["steps"], int, 10**6)
    if "alpha" in given:
        fixed["alpha"] = _numbers("alpha", given["alpha"], float, 0.5)
    if "scheme" in given:
        if not given["scheme"] or not set(given["scheme"]) <= set(get_args(Scheme)):
            raise InputError(f"--at: scheme must be among {', '.join(get_args(Scheme))}")
        fixed["scheme"] = tuple(given["scheme"])
    if "tau" in given:
        (fixed["tau"],) = _numbers("tau", [":".join(given["tau"])], float, 1e3)
        if fixed["tau"] < SHORTEST_TAU:
            raise InputError(f"--at: tau must be at least {SHORTEST_TAU:g}")
    if "levels" in given:
        fixed["levels"] = _levels(given["levels"])
    named = [
        (level, _numbers(name, [":".join(given[name])], int, 10**6)[0])
        for name, level in STEP_NAMES.items()
        if name in given
    ]
    return Fixed(named_steps=tuple(named), **fixed)


def _levels(entries: list[str]) -> tuple[int, ...]:
    if not entries or set(entries) != set(map(str, range(len(set(entries))))):
        raise InputError("--at: levels gives each force's, counted from 0, as in levels=0:0:1")
    return tuple(map(int, entries))


def _pairs(at: str | Mapping[str, Any] | None) -> list[tuple[str, Any]]:
    if not isinstance(at, str):
        return list((at or {}).items())
    pairs = [part.partition("=") for part in at.split(",")]
    names = [name.strip().lower() for name, _, _ in pairs]
    if not all(sign for _, sign, _ in pairs) or len(set(names)) < len(names):
        raise InputError(f"--at: cannot read {at!r}; give each name=value once, {EXAMPLE}")
    return [(name, value) for name, (_, _, value) in zip(names, pairs, strict=True)]


def _entries(value: Any) -> list[str]:
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return re.findall(r"[^\s:]+", text.lower())


def _numbers(name: str, entries: list[str], kind: type, limit: float) -> tuple[Any, ...]:
    try:
        values = tuple(map(kind, entries))
    except ValueError:
        values = ()
    if not values or not all(0 < value < limit for value in values):
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"--at: {name} takes {what} above 0 and below {limit:g}, {EXAMPLE}")
    return values
