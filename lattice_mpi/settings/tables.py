"""Settings to and from plain nested dicts, and the rules that tie one key to another."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings import force_solvers
from lattice_mpi.settings.keys import PARSERS, TABLES, is_algorithmic, known_key, split_key
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.model import (
    PAPER_ALPHA,
    IntegratorSettings,
    LatticeSettings,
    RunSettings,
    Settings,
    SolverSettings,
)
from lattice_mpi.settings.names import entries, with_changes
from lattice_mpi.settings.physics import action_tables, fits_shorthand, read_action
from lattice_mpi.settings.values import plain
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.groups import Group

# A dict for each table. "fermions" is a list of them; it and "measure" are there only if stated.
Tables = dict[str, Any]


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
            stated[word] = PARSERS[f"{table}.{word}"](value)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
    return parsed


def from_dict(tables: Mapping[str, Any], require: Iterable[str] = ()) -> Settings:
    """Validated settings. `require` names the keys that must be stated beyond the physics."""
    parsed = parse_tables(tables)
    for key in ("lattice.extents", "action.beta", *require):
        table, word = key.split(".")
        if word not in parsed[table]:
            raise InputError(f"{key}: is missing; add {word} = … under [{table}]")
    lattice = LatticeSettings(**parsed["lattice"])
    action = read_action(parsed["action"], parsed.get("fermions", []), lattice.gauge_group)
    integrator = parsed["integrator"]
    if action.fermions and len(integrator.get("steps", ())) == 2:
        integrator.setdefault("levels", action.two_levels)
    solver = SolverSettings(**parsed["solver"])
    force_solvers.require_fitting(solver.forces, action)
    force_solvers.require_precision(solver)
    force_solvers.require_ssor(solver, action, lattice.gauge_group)
    return Settings(
        lattice,
        action,
        _integrator(integrator, action),
        solver,
        _run(parsed["run"], lattice),
        MeasureSettings(**parsed["measure"]) if "measure" in parsed else None,
    )


def to_dict(settings: Settings, shorthand: bool = True) -> Tables:
    """The tables, in JSON's types. One plain species is given by its `shorthand`."""
    tables = {
        "lattice": plain(settings.lattice),
        **action_tables(settings.action, shorthand and fits_shorthand(settings.action)),
        "integrator": plain(settings.integrator),
        "solver": _solver_table(settings.solver),
        "run": plain(settings.run),
    }
    return tables if settings.measure is None else tables | {"measure": plain(settings.measure)}


def to_brief_dict(settings: Settings) -> Tables:
    """As `to_dict`, but with no list that only repeats one value or the default levels."""
    tables = to_dict(settings)
    integrator, action = tables["integrator"], settings.action
    for word in ("alpha", "scheme"):
        if len(set(integrator[word])) == 1:
            integrator[word] = integrator[word][0]
    implied = [action.default_levels, *[action.two_levels] * ("fermions" in tables)]
    if settings.integrator.levels in implied:
        del integrator["levels"]
    return tables


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Validated settings with each "table.key" of `changes` replaced; None restores a default."""
    return from_dict(parse_changed(to_brief_dict(settings), changes))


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
    return read_action({"beta": 0.0} | parsed["action"], parsed.get("fermions", []), group)


def differences(first: Settings, second: Settings) -> dict[str, tuple[Any, Any]]:
    """The two values of each key that differs; None for one that is at its default or unset."""
    shorthand = fits_shorthand(first.action) and fits_shorthand(second.action)
    old, new = (dict(entries(to_dict(settings, shorthand))) for settings in (first, second))
    # The order of the further terms is that of their levels and columns, and dicts ignore it.
    for stated in (old, new):
        stated["action.terms"] = list(stated.get("action.terms", {}).items())
    return {key: (old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key)}


def ensemble_keys(settings: Settings) -> dict[str, Any]:
    """The keys that define the ensemble, but for the extents, in JSON's types."""
    return {
        key: value
        for key, value in entries(to_dict(settings, shorthand=False))
        if key.startswith(("action.", "fermions.", "lattice.group")) and not is_algorithmic(key)
    }


def _solver_table(solver: SolverSettings) -> dict[str, Any]:
    """Without empty `forces` or `multigrid`, so that what earlier releases stored stays equal."""
    table = {word: value for word, value in plain(solver).items() if value not in ([], {})}
    return table | ({"forces": force_solvers.as_table(solver.forces)} if solver.forces else {})


def _integrator(stated: dict[str, Any], action: Action) -> IntegratorSettings:
    forces, levels = action.forces, stated.get("levels", action.default_levels)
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
