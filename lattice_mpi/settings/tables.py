"""Settings to and from plain nested dicts, and the rules that tie one key to another."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings.keys import PARSERS, TABLES, known_key
from lattice_mpi.settings.model import (
    PAPER_ALPHA,
    ActionSettings,
    IntegratorSettings,
    LatticeSettings,
    RunSettings,
    Settings,
    SolverSettings,
    default_levels,
)

Tables = dict[str, dict[str, Any]]

MAX_INNER_STEPS = 10**8


def parse_tables(tables: Mapping[str, Any]) -> Tables:
    """Check each stated key on its own, and give all tables with the values in normal form."""
    parsed: Tables = {table: {} for table in TABLES}
    for name, value in _entries(tables):
        key = known_key(name)
        table, word = key.split(".")
        if word in parsed[table]:
            raise InputError(f"{key}: is given twice")
        if value is not None:
            try:
                parsed[table][word] = PARSERS[key](value)
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
    return parsed


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`tables` with each "table.key" of `changes` replaced, or removed if its value is None."""
    replaced = {known_key(name): value for name, value in changes.items()}
    kept = [(name, value) for name, value in _entries(tables) if known_key(name) not in replaced]
    return dict(kept) | replaced


def from_dict(tables: Mapping[str, Any], require: Iterable[str] = ()) -> Settings:
    """Validated settings. `require` names the keys that must be stated beyond the physics."""
    parsed = parse_tables(tables)
    for key in ("lattice.extents", "action.beta", *require):
        table, word = key.split(".")
        if word not in parsed[table]:
            raise InputError(f"{key}: is missing; add {word} = … under [{table}]")
    lattice = LatticeSettings(**parsed["lattice"])
    terms = parsed["action"].pop("terms", {})
    frozen = tuple((name, tuple(parameters.items())) for name, parameters in terms.items())
    action = ActionSettings(**parsed["action"], terms=frozen)
    _check_action(action, lattice)
    integrator = _integrator(parsed["integrator"], action)
    run = _run(parsed["run"], lattice)
    return Settings(lattice, action, integrator, SolverSettings(**parsed["solver"]), run)


def to_dict(settings: Settings) -> Tables:
    """Every key that has a value, in JSON's types."""
    tables = {
        table: {word: _plain(value) for word, value in entries.items() if value is not None}
        for table, entries in dataclasses.asdict(settings).items()
    }
    if terms := tables["action"].pop("terms"):
        tables["action"]["terms"] = {name: dict(parameters) for name, parameters in terms}
    return tables


def to_brief_dict(settings: Settings) -> Tables:
    """As `to_dict`, but with no list that only repeats one value or the default levels."""
    tables = to_dict(settings)
    integrator = tables["integrator"]
    for word in ("alpha", "scheme"):
        if len(set(integrator[word])) == 1:
            integrator[word] = integrator[word][0]
    if integrator["levels"] == list(default_levels(settings.action.forces)):
        del integrator["levels"]
    return tables


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Validated settings with each "table.key" of `changes` replaced; None restores a default."""
    return from_dict(with_changes(to_brief_dict(settings), changes))


def differences(first: Settings, second: Settings) -> dict[str, tuple[Any, Any]]:
    """The two values of each "table.key" that differs."""
    old, new = (dict(_entries(to_dict(settings))) for settings in (first, second))
    # The order of the user's terms is that of their levels and columns, and dicts ignore it.
    for entries in (old, new):
        entries["action.terms"] = list(entries.get("action.terms", {}).items())
    return {key: (old.get(key), new.get(key)) for key in PARSERS if old.get(key) != new.get(key)}


def _entries(tables: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Each ("table.key", value), from nested tables or from names that are already dotted."""
    entries = []
    for name, content in tables.items():
        if isinstance(content, Mapping) and "." not in name:
            if not content and name.lower() not in TABLES:
                known_key(name)
            entries += [(f"{name}.{word}", value) for word, value in content.items()]
        else:
            entries.append((name, content))
    return entries


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return str(value) if isinstance(value, Path) else value


def _check_action(action: ActionSettings, lattice: LatticeSettings) -> None:
    if any(lighter >= heavier for lighter, heavier in pairwise(action.mu)):
        raise InputError(f"action.mu: must rise from first to last, not {list(action.mu)}")
    if action.mass is None:
        if action.mu:
            raise InputError(
                "action.mu: needs action.mass; for pure gauge theory, leave out both keys"
            )
    elif action.flavours == 0:
        raise InputError("action.flavours: is 0; for pure gauge theory, leave out action.mass")
    elif action.representation == "antisymmetric" and lattice.colours == 2:
        raise InputError(
            "action.representation: the antisymmetric of SU2 is the singlet, which does not "
            "couple to the links, and is not supported"
        )


def _integrator(stated: dict[str, Any], action: ActionSettings) -> IntegratorSettings:
    forces, levels = action.forces, stated.get("levels", default_levels(action.forces))
    names = ", ".join(forces)
    if len(levels) != len(forces):
        raise InputError(f"integrator.levels: needs one level for each of the forces {names}")
    depth = max(levels) + 1
    if unused := sorted(set(range(depth)) - set(levels)):
        raise InputError(f"integrator.levels: no force stands on level {unused[0]}")
    steps = stated.get("steps", _cautious_steps(depth))
    if len(steps) != depth:
        cure = "" if "levels" in stated else "; integrator.levels lets forces share a level"
        raise InputError(
            f"integrator.steps: has {len(steps)} entries, but needs {depth}, one for each level "
            f"of the forces {names}{cure}"
        )
    if math.prod(steps) > MAX_INNER_STEPS:
        raise InputError(f"integrator.steps: their product is over the limit of {MAX_INNER_STEPS}")

    def each_level(word: str, default: Any) -> tuple[Any, ...]:
        given = stated.get(word, (default,))
        if len(given) not in (1, depth):
            raise InputError(
                f"integrator.{word}: has {len(given)} entries; give one, or one for each of the "
                f"{depth} levels"
            )
        return given * (depth // len(given))

    resolved = {
        "steps": steps,
        "levels": levels,
        "alpha": each_level("alpha", PAPER_ALPHA),
        "scheme": each_level("scheme", "omelyan"),
    }
    return IntegratorSettings(**(stated | resolved))


def _cautious_steps(depth: int) -> tuple[int, ...]:
    """Steps for a run file that leaves them to the tuner."""
    return (20,) if depth == 1 else (10, *[1] * (depth - 2), 4)


def _run(stated: dict[str, Any], lattice: LatticeSettings) -> RunSettings:
    paths: dict[str, Any] = {word: Path(stated[word]) for word in path_keys(stated)}
    run = RunSettings(**(stated | paths))
    if run.save_format == "openqcd" and lattice.colours != 3:
        raise InputError(f"run.save_format: openqcd holds only SU3 fields, not {lattice.group}")
    if (run.forced_accepts or 0) > (run.thermalise or 0):
        raise InputError(
            "run.forced_accepts: trajectories without the Metropolis step must stay out of the "
            f"averages; set run.thermalise to {run.forced_accepts} or more"
        )
    return run


def path_keys(run: Mapping[str, Any]) -> list[str]:
    """The keys of this `[run]` table that hold a path."""
    words = ["output"] if "output" in run else []
    return words if run.get("start", "hot") in ("hot", "cold") else [*words, "start"]
