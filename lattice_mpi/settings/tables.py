"""Settings to and from plain nested dicts, and the rules that tie one key to another."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import REQUIRED, Role, Spelling, declared, plain
from lattice_mpi.settings import force_solvers
from lattice_mpi.settings.keys import TABLES, declaration, known_key, split_key
from lattice_mpi.settings.measure import MeasureSettings, longest_flow_step
from lattice_mpi.settings.model import (
    FINGERPRINT_DIGITS,
    OPEN_FORMATS,
    IntegratorSettings,
    LatticeSettings,
    RunSettings,
    Settings,
    SolverSettings,
    shown_extents,
)
from lattice_mpi.settings.names import entries, with_changes
from lattice_mpi.settings.shorthand import action_tables, fits_shorthand, split_action
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.species import Species

# A dict for each table. "fermions" is a list of them; it and "measure" are there only if stated.
Tables = dict[str, Any]
_PER_LEVEL = ("alpha", "scheme")


def parse_tables(tables: Mapping[str, Any]) -> Tables:
    """Check each stated key on its own, and give all tables with the values in normal form."""
    parsed: Tables = {table: {} for table in TABLES if table not in ("fermions", "measure")}
    for name, value in entries(tables):
        key = known_key(name)
        table, number, word = split_key(key)
        if table == "fermions":
            species, number = parsed.setdefault(table, []), number or 1
            species += [{} for _ in range(number - len(species))]
        if value is None:
            continue
        stated = parsed[table][number - 1] if number else parsed.setdefault(table, {})
        if word in stated:
            raise InputError(f"{key}: is given twice")
        try:
            stated[word] = declaration(key).kind(value)
        except ValueError as error:
            advice = declaration(key).advice
            raise InputError(f"{key}: {error}{advice and '; '}{advice}") from None
    return parsed


def from_dict(tables: Mapping[str, Any], require: Iterable[str] = ()) -> Settings:
    """Validated settings. `require` names the keys that must be stated beyond the physics."""
    parsed = parse_tables(tables)
    lattice = _built(LatticeSettings, "lattice", parsed["lattice"])
    action = _action(parsed, lattice.gauge_group)
    for table, word in (key.split(".") for key in require):
        if word not in parsed[table]:
            raise _missing(table, word)
    solver = _built(SolverSettings, "solver", parsed["solver"])
    force_solvers.require_fitting(solver.forces, action)
    settings = Settings(
        lattice,
        action,
        _integrator(parsed["integrator"], action),
        solver,
        _run(parsed["run"], lattice),
        _built(MeasureSettings, "measure", parsed["measure"]) if "measure" in parsed else None,
    )
    if fault := _open_boundary_fault(settings) or _flow_fault(settings):
        raise InputError(fault)
    return settings


def _open_boundary_fault(settings: Settings) -> str | None:
    slices, margin = settings.lattice.extents[0], settings.measuring.boundary_margin
    if not settings.action.boundary.is_open:
        return None if margin is None else "measure.boundary_margin: time has no open boundaries"
    if slices < 4:
        return f"lattice.extents: open boundaries need at least 4 time slices, not {slices}"
    if 2 * (margin or 0) >= slices:
        return f"measure.boundary_margin: {margin} at each end leaves none of {slices} time slices"
    if settings.run.save_format not in OPEN_FORMATS:
        return f"run.save_format: only {' and '.join(OPEN_FORMATS)} hold open boundaries"
    return None


def _flow_fault(settings: Settings) -> str | None:
    anisotropy = max(settings.flow_anisotropies)
    if (settings.measuring.flow_step or 0) > (longest := longest_flow_step(anisotropy)):
        return (
            f"measure.flow_step: with the anisotropy {anisotropy:.3g}, steps beyond {longest:.2g} "
            "are unstable. Leave the key out for adaptive steps"
        )
    return None


def to_dict(settings: Settings, shorthand: bool = True, brief: bool = False) -> Tables:
    """The tables, in JSON's types. With `brief`, most keys are left out at their defaults."""
    tables: Tables = {}
    for table in TABLES:
        if table == "action":
            tables |= action_tables(settings.action, shorthand, brief)
        elif table != "fermions" and (content := getattr(settings, table)) is not None:
            tables[table] = plain(content, brief)
    return tables


def adaptable_integrator(settings: Settings, brief: bool = False) -> dict[str, Any]:
    """Its table without the lists that say nothing, so that it suits other numbers of forces."""
    table, action = plain(settings.integrator, brief), settings.action
    table |= {word: table[word][0] for word in _PER_LEVEL if len(set(table[word])) == 1}
    if settings.integrator.levels in (action.default_levels, action.two_levels):
        del table["levels"]
    return table


def changed(
    settings: Settings, changes: Mapping[str, Any], require: Iterable[str] = ()
) -> Settings:
    """Validated settings with each "table.key" of `changes` replaced; None restores a default."""
    tables = to_dict(settings) | {"integrator": adaptable_integrator(settings)}
    return from_dict(parse_changed(tables, changes), require)


def parse_changed(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Tables:
    """`parse_tables` after `changes`. Unless they set it, `solver.forces` follows its terms."""
    after = parse_tables(with_changes(tables, changes))
    forces = after["solver"].get("forces")
    if not forces or "solver.forces" in map(known_key, changes):
        return after
    try:
        # Only the action's keys, since a change may mend a bad value of another.
        physics = [entry for entry in entries(tables) if _is_of_action(entry[0])]
        old, new = _action_of(parse_tables(dict(physics))), _action_of(after)
        force_solvers.require_fitting(forces, old)
    except InputError:
        return after  # the names cannot be meant for the action without the changes
    after["solver"]["forces"] = force_solvers.carried(forces, old.descriptions, new.descriptions)
    return after


def _is_of_action(name: str) -> bool:
    key = known_key(name)
    return key == "lattice.group" or split_key(key)[0] in ("action", "fermions")


def _action_of(parsed: Tables) -> Action:
    """The terms, of tables that may lack β or the extents."""
    group = Group.named(parsed["lattice"].get("group", LatticeSettings.group))
    return _action(parsed | {"action": {"beta": 0.0} | parsed["action"]}, group)


def differences(first: Settings, second: Settings) -> dict[str, tuple[Any, Any]]:
    """The two values of each key that differs; None where it is not set."""
    shorthand = fits_shorthand(first.action) and fits_shorthand(second.action)
    old, new = (dict(entries(to_dict(x, shorthand))) for x in (first, second))
    stated = (key for x in (first, second) for key, _ in entries(to_dict(x, shorthand, brief=True)))
    # The order of the further terms is that of their levels and columns, and dicts ignore it.
    for keys in (old, new):
        keys["action.terms"] = list(keys["action.terms"].items())
    return {key: (old.get(key), new.get(key)) for key in stated if old.get(key) != new.get(key)}


def stated_keys(settings: Settings, *roles: Role) -> dict[str, Any]:
    """The keys with these roles, in JSON's types. A new key is not among them at its default."""
    keys = entries(to_dict(settings, shorthand=False, brief=True))
    return {key: value for key, value in keys if declaration(key).role in roles}


def ensemble_keys(settings: Settings) -> dict[str, Any]:
    """The keys that define the ensemble, but for the extents."""
    keys = stated_keys(settings, Role.ENSEMBLE)
    del keys["lattice.extents"]
    return keys


def ensemble_label(settings: Settings) -> str:
    """A name that all runs of one ensemble share, and no other has."""
    keys = json.dumps(ensemble_keys(settings), sort_keys=True).encode()
    lattice, digest = settings.lattice, hashlib.sha256(keys).hexdigest()[:12]
    return f"{lattice.group}_{shown_extents(lattice.extents)}_b{settings.action.beta:g}_{digest}"


def fingerprint(settings: Settings) -> str:
    """A digest of all that decides the acceptance and the MVMs."""
    keys = sorted(stated_keys(settings, Role.ENSEMBLE, Role.ALGORITHM).items())
    return hashlib.sha256(json.dumps(keys).encode()).hexdigest()[:FINGERPRINT_DIGITS]


def _built(table: type, name: str, stated: Mapping[str, Any]) -> Any:
    """The object of a parsed table, which errors call `name`."""
    found, keys = dict(stated), declared(table)
    for word, key in keys.items():
        if isinstance(key, Spelling) and word in found:
            if key.of in found:
                raise InputError(f"{name}.{word}: says what {name}.{key.of} says; give one of them")
            found[key.of] = key.to_field(found.pop(word))
    for word, key in keys.items():
        if key.default is REQUIRED and word not in found:
            others = (x for x, own in keys.items() if isinstance(own, Spelling) and own.of == word)
            raise _missing(name, word, *others)
    return table(**found)


def _missing(name: str, *words: str) -> InputError:
    lines = " or ".join(f"{word} = …" for word in words)
    title = "[[fermions]]" if name.startswith("fermions") else f"[{name}]"
    return InputError(f"{name}.{words[0]}: is missing; add {lines} under {title}")


def _action(parsed: Tables, group: Group) -> Action:
    own, tables = split_action(parsed["action"], parsed.get("fermions", []))
    if own.get("anisotropy", 1) == 1:  # a stated 1 is then the same ensemble as none
        tables = {name: _without(table, anisotropy=1) for name, table in tables.items()}
    fermions = {name: _built(Species, name, table) for name, table in tables.items()}
    for regulator in (x.reweighting for x in fermions.values() if x.reweighting):
        own.setdefault("even_odd", regulator.even_odd)  # the ensemble's keys alone do not state it
    action = _built(Action, "action", own | {"fermions": tuple(fermions.values())})
    for name, species in fermions.items():
        if fault := species.fault(group) or action.fault_of(species):
            raise InputError(f"{name}.{fault}")
    if fault := action.fault():
        raise InputError(f"action.{fault}")
    return action


def _without(table: Mapping[str, Any], **values: Any) -> dict[str, Any]:
    return {word: x for word, x in table.items() if (word, x) not in values.items()}


def _integrator(stated: dict[str, Any], action: Action) -> IntegratorSettings:
    has_two = bool(action.fermions) and len(stated.get("steps", ())) == 2
    forces = action.forces
    levels = stated.get("levels", action.two_levels if has_two else action.default_levels)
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
    resolved = {"steps": steps, "levels": levels}
    for word in _PER_LEVEL:
        given = stated.get(word, getattr(IntegratorSettings, word))
        if len(given) not in (1, depth):
            raise InputError(
                f"integrator.{word}: has {len(given)} entries; give one, or one for each of the "
                f"{depth} levels"
            )
        resolved[word] = given * (depth // len(given))
    return _built(IntegratorSettings, "integrator", stated | resolved)


def _cautious_steps(depth: int) -> tuple[int, ...]:
    """Steps for a run file that leaves them to the tuner."""
    return (20,) if depth == 1 else (10, *[1] * (depth - 2), 4)


def _run(stated: dict[str, Any], lattice: LatticeSettings) -> RunSettings:
    paths: dict[str, Any] = {word: Path(stated[word]) for word in path_keys(stated)}
    run = _built(RunSettings, "run", stated | paths)
    if run.save_format == "openqcd" and lattice.group != "SU3":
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
