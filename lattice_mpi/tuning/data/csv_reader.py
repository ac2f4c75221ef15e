"""Read the statistics of any code from a CSV file with the columns of `export`. Serial."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import (
    PAPER_ALPHA,
    IntegratorSettings,
    Scheme,
)
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import GAUGE_FORCE
from lattice_mpi.tuning.data.acceptance import is_paper_alpha
from lattice_mpi.tuning.data.chain import Chain, Theory, default_levels
from lattice_mpi.tuning.data.table import BLANKS, Table, read_table

SETTINGS = (
    *("extents", "group", "beta", "representation", "flavours", "time_boundary", "even_odd"),
    *("tau", "mass", "mu", "steps", "alpha", "scheme", "levels"),
)
TRAJECTORY = ("trajectory", "delta_h", "plaquette", "mvm", "seconds")
OF_A_FORCE = ("start", "end", "mean", "var", "evaluations", "mvm", "seconds")
FORCE_COLUMN = re.compile(rf"f(\d+|[a-z][a-z0-9]*)_({'|'.join(OF_A_FORCE)})")
NUMBER_COLUMN = re.compile("|".join([FORCE_COLUMN.pattern, *TRAJECTORY, "mass", "beta"]))
TRUE = {"1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero"}
FALSE = {"0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "falso"}


def read_csv(path: Path) -> list[Chain]:
    """One chain for each combination of settings in the file, in the order of first appearance."""
    table = read_table(path, FORCE_COLUMN, NUMBER_COLUMN)
    for column in ("mass", "mu"):
        if column not in table.cells:
            raise InputError(f"{path}: the column {column} is missing")
    given = [table.cells[name] for name in SETTINGS if name in table.cells]
    parsed: dict[tuple[str, ...], tuple[Any, ...]] = {}
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, spelling in enumerate(zip(*given, strict=True)):
        if spelling not in parsed:
            parsed[spelling] = _SettingsRow(table, row).parse()
        groups.setdefault(parsed[spelling], []).append(row)
    return [
        Chain(path.name, theory, mass, mu, forces, integrator, _columns(table, rows, forces))
        for (theory, mass, mu, forces, integrator), rows in groups.items()
    ]


def _columns(table: Table, rows: list[int], forces: tuple[str, ...]) -> dict[str, np.ndarray]:
    columns = {}
    for name in (*TRAJECTORY, *(f"{force}_{end}" for force in forces for end in OF_A_FORCE)):
        values = table.numbers(name.lower(), rows) if name.lower() in table.cells else None
        if values is None:
            continue
        negative = np.flatnonzero(values < 0)
        if negative.size and name not in ("delta_h", "plaquette"):
            raise table.error(name.lower(), rows[negative[0]], "cannot be negative")
        columns[name] = values
    needed = [f"{force}_{end}" for force in forces for end in ("mean", "var")]
    needed += [f"{force}_mvm" for force in forces[: forces.index(GAUGE_FORCE)]]
    if missing := [name for name in needed if name not in columns]:
        raise InputError(
            f"{table.path}: {', '.join(missing)} missing for the rows from line "
            f"{table.lines[rows[0]]}; the tuner needs each force's _mean and _var, and each "
            "fermion force's _mvm"
        )
    if "accepted" in table.cells and not BLANKS.issuperset(table.cells["accepted"]):
        columns["accepted"] = np.array([_truth(table, "accepted", row) for row in rows], float)
    numbers = columns.get("trajectory")
    if numbers is not None and np.unique(numbers).size == numbers.size:
        return {name: values[np.argsort(numbers)] for name, values in columns.items()}
    return columns


def _truth(table: Table, column: str, row: int) -> bool:
    if table.cells[column][row] not in TRUE | FALSE:
        raise table.error(column, row, "is neither true nor false")
    return table.cells[column][row] in TRUE


class _SettingsRow:
    """The settings in one row."""

    def __init__(self, table: Table, row: int) -> None:
        self.table, self.row = table, row

    def parse(self) -> tuple[Any, ...]:
        """The theory, the mass, the Hasenbusch masses, the forces and the integrator."""
        theory, mass, mu = self.theory(), self.number("mass"), self.numbers("mu")
        if mu == (0,):
            mu = ()
        if any(b <= a for a, b in zip((0, *mu), mu, strict=False)):
            raise self.table.error("mu", self.row, "must be positive and ascending")
        if mass is None and mu:
            raise self.table.error("mass", self.row, "is blank, in a row with a Hasenbusch mass")
        forces = Action(0.0, () if mass is None else (Species(mass, mu=mu),)).forces
        matches = (
            re.fullmatch(r"(f[a-z][a-z0-9]*)_evaluations", name) for name in self.table.cells
        )
        if own := tuple(x[1].upper() for x in matches if x and x[1] != "fg" and self.text(x[0])):
            forces, theory = forces + own, replace(theory, terms=None)
        return theory, mass, mu, forces, self.integrator(forces, theory.tau)

    def theory(self) -> Theory:
        extents: Any = self.integers("extents", least=1) or None
        if extents and len(extents) != 4:
            raise self.table.error("extents", self.row, "must be four numbers")
        tau = self.number("tau")
        if tau is not None and tau <= 0:
            raise self.table.error("tau", self.row, "must be positive")
        group = re.sub(r"[\s()_]", "", self.text("group") or "su2").upper()
        if not re.fullmatch(r"(SU|SO|SP|G)[1-9][0-9]?", group):
            raise self.table.error("group", self.row, "is not a group such as SU2")
        return Theory(
            extents,
            group,
            self.number("beta"),
            self.text("representation") or Theory.representation,
            (self.integers("flavours", least=2) or (Theory.flavours,))[0],
            self.text("time_boundary") or Theory.time_boundary,
            not self.text("even_odd") or _truth(self.table, "even_odd", self.row),
            tau or Theory.tau,
        )

    def integrator(self, forces: tuple[str, ...], tau: float) -> IntegratorSettings | None:
        steps = self.integers("steps", least=1)
        if not steps:
            return None
        levels, terms = self.integers("levels", least=0) or default_levels(forces), len(forces)
        if len(levels) != terms or set(levels) != set(range(len(steps))):
            complaint = f"does not fit {terms} forces; a column `levels` can give each one's level"
            raise self.table.error("steps", self.row, complaint)
        alpha = [PAPER_ALPHA if is_paper_alpha(a) else a for a in self.numbers("alpha")]
        scheme = self.text("scheme").split()
        if not set(scheme) <= set(get_args(Scheme)):
            raise self.table.error("scheme", self.row, f"is none of {', '.join(get_args(Scheme))}")
        return IntegratorSettings(
            steps,
            self.for_each_level("alpha", alpha or [PAPER_ALPHA], len(steps)),
            self.for_each_level("scheme", scheme or ["omelyan"], len(steps)),
            levels,
            tau,
        )

    def for_each_level(self, column: str, values: list[Any], levels: int) -> tuple[Any, ...]:
        if len(values) not in (1, levels):
            raise self.table.error(column, self.row, f"needs one entry, or {levels}")
        return tuple(values * (levels // len(values)))

    def text(self, column: str) -> str:
        cell = self.table.cells[column][self.row] if column in self.table.cells else ""
        return "" if cell in BLANKS else cell

    def number(self, column: str) -> float | None:
        values = self.numbers(column)
        if len(values) > 1:
            raise self.table.error(column, self.row, "must be one number")
        return values[0] if values else None

    def numbers(self, column: str, whole: bool = False) -> tuple[float, ...]:
        commas_separate = whole or not self.table.decimal_comma
        parts = re.split(r"[\s;x×,]+" if commas_separate else r",?[\s;]+", self.text(column))
        parts = [part.strip("[]()") for part in parts]
        values = tuple(self.table.number(part, column, self.row) for part in parts if part)
        if not all(abs(value) < 1e6 for value in values):
            raise self.table.error(column, self.row, "is out of range")
        return values

    def integers(self, column: str, least: int) -> tuple[int, ...]:
        values = self.numbers(column, whole=True)
        if any(value < least or value != math.floor(value) for value in values):
            raise self.table.error(column, self.row, f"must hold whole numbers from {least} up")
        return tuple(map(int, values))
