"""Read the statistics of any code from a CSV file with the columns of `export`. Serial."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.interop.csv.table import BLANKS, Table, read_table
from lattice_mpi.settings.keys import KEYS
from lattice_mpi.settings.model import PAPER_ALPHA, IntegratorSettings
from lattice_mpi.settings.reader import blaming, parse_overrides
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import Parameters
from lattice_mpi.tuning.data.chain import LEAST_ROWS, Chain
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.paper import is_paper_alpha

MAX_RUNS = 1000  # combinations of settings in a file
SETTINGS = (
    *("extents", "group", "beta", "representation", "flavours", "time_boundary", "even_odd"),
    *("tau", "mass", "mu", "steps", "alpha", "scheme", "levels"),
)
RUN_FILE_KEY = re.compile(r"action\.(?!terms$).+|fermions\..+")
TRAJECTORY = ("trajectory", "delta_h", "plaquette", "mvm", "seconds")
OF_A_FORCE = ("start", "end", "mean", "var", "evaluations", "mvm", "seconds")
FORCE_COLUMN = re.compile(rf"f(\d+|[a-z][a-z0-9]*)_({'|'.join(OF_A_FORCE)})")
NUMBER_COLUMN = re.compile("|".join([FORCE_COLUMN.pattern, *TRAJECTORY, "mass", "beta"]))
TRUE = {"1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero"}
FALSE = {"0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "falso"}


def read_csv(path: Path, warnings: list[str]) -> list[Chain]:
    """One chain for each combination of settings in the file, in the order of first appearance."""
    table = read_table(path, FORCE_COLUMN, NUMBER_COLUMN)
    for column in ("mass", "mu"):
        if column not in table.cells:
            raise InputError(f"{path}: the column {column} is missing")
    names = [name for name in table.cells if name in SETTINGS or RUN_FILE_KEY.fullmatch(name)]
    _fill_lost_cells(table, names, warnings)
    parsed: dict[tuple[str, ...], tuple[Theory, IntegratorSettings | None]] = {}
    groups: dict[tuple[Theory, IntegratorSettings | None], list[int]] = {}
    for row, spelling in enumerate(zip(*(table.cells[name] for name in names), strict=True)):
        if spelling not in parsed:
            parsed[spelling] = _SettingsRow(table, row).parse()
        groups.setdefault(parsed[spelling], []).append(row)
    return [
        Chain(path.name, theory, integrator, _columns(table, rows, theory))
        for (theory, integrator), rows in groups.items()
    ]


def _fill_lost_cells(table: Table, names: list[str], warnings: list[str]) -> None:
    """Fill in a row's blank settings, if the rest of them fit one run alone."""
    spellings = list(zip(*(table.cells[name] for name in names), strict=True))
    counts = Counter(spellings)
    if len(counts) > MAX_RUNS:
        raise InputError(
            f"{table.path}: its rows have {len(counts):,} different settings, and the limit is "
            f"{MAX_RUNS:,}; the columns {', '.join(names)} must stay the same within a run"
        )
    runs = [spelling for spelling, count in counts.items() if count >= LEAST_ROWS]
    for row, spelling in enumerate(spellings):
        if counts[spelling] >= LEAST_ROWS:
            continue
        fitting = [
            run
            for run in runs
            if all(a == b or a in BLANKS for a, b in zip(spelling, run, strict=True))
        ]
        for place, name in enumerate(names):
            values = sorted({run[place] for run in fitting} - {spelling[place]})
            if values and len(fitting) > 1:
                raise table.error(name, row, "is blank, and the row fits several runs; fill it in")
            if values:
                warnings.append(
                    f"{table.path.name}, line {table.lines[row]}: {name} is blank, and is taken as "
                    f"{values[0]}, as in the other rows of its run"
                )
                table.cells[name][row] = values[0]


def _columns(table: Table, rows: list[int], theory: Theory) -> dict[str, np.ndarray]:
    columns, forces = {}, theory.action.forces
    _refuse_further_forces(table, rows, forces)
    for name in (*TRAJECTORY, *(f"{force}_{end}" for force in forces for end in OF_A_FORCE)):
        values = table.numbers(name.lower(), rows) if name.lower() in table.cells else None
        if values is None:
            continue
        negative = np.flatnonzero(values < 0)
        if negative.size and name not in ("delta_h", "plaquette"):
            raise table.error(name.lower(), rows[negative[0]], "cannot be negative")
        columns[name] = values
    needed = [f"{force}_{end}" for force in forces for end in ("mean", "var")]
    needed += [f"{force.name}_mvm" for force in theory.forces() if force.solves]
    if missing := [name for name in needed if name not in columns]:
        raise InputError(
            f"{table.path}: the rows from line {table.lines[rows[0]]} have no "
            f"{', '.join(missing)}; the tuner needs each force's _mean and _var, and each "
            "fermion force's _mvm"
        )
    if "accepted" in table.cells and not BLANKS.issuperset(table.cells["accepted"]):
        columns["accepted"] = np.array([_truth(table, "accepted", row) for row in rows], float)
    numbers = columns.get("trajectory")
    if numbers is not None and np.unique(numbers).size == numbers.size:
        return {name: values[np.argsort(numbers)] for name, values in columns.items()}
    return columns


def _refuse_further_forces(table: Table, rows: list[int], forces: tuple[str, ...]) -> None:
    """Without its mu, as below a merged cell, a ratio would pass for the determinant."""
    for name in table.cells:
        found = re.fullmatch(r"(f\d+)_mean", name)
        if not found or found[1].upper() in forces:
            continue
        values = table.numbers(name, rows)
        if values is not None and (values > 0).any():
            raise table.error(
                name,
                rows[int(np.argmax(values > 0))],
                f"belongs to no force: the row's settings have only {', '.join(forces)}; fill in "
                "its mass, mu and other fermions",
            )


def _truth(table: Table, column: str, row: int) -> bool:
    if table.cells[column][row] not in TRUE | FALSE:
        raise table.error(column, row, "is neither true nor false")
    return table.cells[column][row] in TRUE


class _SettingsRow:
    """The settings in one row."""

    def __init__(self, table: Table, row: int) -> None:
        self.table, self.row = table, row

    def parse(self) -> tuple[Theory, IntegratorSettings | None]:
        theory = self.with_run_file_keys(self.theory())
        return theory, self.integrator(theory)

    def species(self) -> tuple[Species, ...]:
        mass, mu = self.number("mass"), self.numbers("mu")
        if mu == (0,):
            mu = ()
        if any(b <= a for a, b in zip((0, *mu), mu, strict=False)):
            raise self.table.error("mu", self.row, "must be positive and ascending")
        if mass is None and mu:
            raise self.table.error("mass", self.row, "is blank, in a row with a Hasenbusch mass")
        representation = self.as_key("fermions.representation", self.text("representation"))
        if not (flavours := self.as_key("fermions.flavours", self.number("flavours"))):
            raise self.table.error("flavours", self.row, "must be positive")
        return () if mass is None else (Species(mass, representation, flavours, mu=mu),)

    def with_run_file_keys(self, theory: Theory) -> Theory:
        """What `export` writes under the run file's own names, where the shorthand falls short."""
        cells = {key: self.text(key) for key in filter(RUN_FILE_KEY.fullmatch, self.table.cells)}
        if self.table.decimal_comma:
            cells = {key: re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell) for key, cell in cells.items()}
        if not any(cells.values()):
            return theory
        with blaming(f"{self.table.path}, line {self.table.lines[self.row]}"):
            keys = parse_overrides([f"{key}={cell}" for key, cell in cells.items() if cell])
            needed = {"lattice.extents": [4] * 4, "lattice.group": theory.group, "action.beta": 1}
            needed |= {"action.time_boundary": theory.time_boundary}
            action = from_dict(needed | {"action.even_odd": theory.even_odd} | keys).action
        fermions, further = action.fermions or theory.fermions, action.further_fields.items()
        return replace(theory, c1=action.c1, fermions=fermions, further=tuple(further))

    def own_terms(self) -> tuple[tuple[str, Parameters], ...]:
        matches = (re.fullmatch(r"(f[a-z][a-z0-9]*)_evaluations", x) for x in self.table.cells)
        return tuple((x[1].upper(), ()) for x in matches if x and x[1] != "fg" and self.text(x[0]))

    def theory(self) -> Theory:
        extents: Any = self.integers("extents", least=1) or None
        if extents and len(extents) != 4:
            raise self.table.error("extents", self.row, "must be four numbers")
        group = re.sub(r"[\s()_]", "", self.text("group") or "su2").upper()
        if not re.fullmatch(r"(SU|SO|SP|G)[1-9][0-9]?", group):
            raise self.table.error("group", self.row, "is not a group; write it like SU2 or Sp4")
        return Theory(
            extents=extents,
            group=group.replace("SP", "Sp"),
            beta=self.number("beta"),
            fermions=self.species(),
            time_boundary=self.as_key("action.time_boundary", self.text("time_boundary")),
            even_odd=not self.text("even_odd") or _truth(self.table, "even_odd", self.row),
            tau=self.as_key("integrator.tau", self.number("tau")),
            terms=self.own_terms(),
        )

    def integrator(self, theory: Theory) -> IntegratorSettings | None:
        steps = self.integers("steps", least=1)
        if not steps:
            return None
        levels = self.integers("levels", least=0) or theory.action.default_levels
        terms = len(theory.action.forces)
        if len(levels) != terms or set(levels) != set(range(len(steps))):
            complaint = f"does not fit {terms} forces; a column `levels` can give each one's level"
            raise self.table.error("steps", self.row, complaint)
        alpha = [PAPER_ALPHA if is_paper_alpha(a) else a for a in self.numbers("alpha")]
        scheme = self.as_key("integrator.scheme", self.text("scheme").split() or None)
        return IntegratorSettings(
            steps,
            self.for_each_level("alpha", alpha or [PAPER_ALPHA], len(steps)),
            self.for_each_level("scheme", list(scheme), len(steps)),
            levels,
            theory.tau,
        )

    def for_each_level(self, column: str, values: list[Any], levels: int) -> tuple[Any, ...]:
        if len(values) not in (1, levels):
            raise self.table.error(column, self.row, f"needs one entry, or {levels}")
        return tuple(values * (levels // len(values)))

    def text(self, column: str) -> str:
        cell = self.table.cells[column][self.row] if column in self.table.cells else ""
        return "" if cell in BLANKS else cell

    def as_key(self, name: str, value: Any) -> Any:
        """A cell's value, by the rule and the default of this key of the run file."""
        try:
            return KEYS[name].default if value in (None, "") else KEYS[name].kind(value)
        except ValueError as error:
            line = self.table.lines[self.row]
            raise InputError(f"{self.table.path}, line {line}: {name}: {error}") from None

    def number(self, column: str) -> float | None:
        if self.text(column).startswith("("):
            complaint = "has brackets, which may stand for a minus; write the number without them"
            raise self.table.error(column, self.row, complaint)
        values = self.numbers(column)
        if len(values) > 1:
            raise self.table.error(column, self.row, "must be one number")
        return values[0] if values else None

    def numbers(self, column: str, whole: bool = False) -> tuple[float, ...]:
        commas_separate = whole or not self.table.decimal_comma
        parts = re.split(r"[\s;x×,]+" if commas_separate else r",?[\s;]+", self.text(column))
        parts = [part.strip("[]()") for part in parts]
        values = tuple(
            self.table.number(part, column, self.row, grouped=False) for part in parts if part
        )
        if not all(abs(value) < 1e6 for value in values):
            raise self.table.error(column, self.row, "is out of range")
        return values

    def integers(self, column: str, least: int) -> tuple[int, ...]:
        values = self.numbers(column, whole=True)
        if any(value < least or value != math.floor(value) for value in values):
            raise self.table.error(column, self.row, f"must hold whole numbers from {least} up")
        return tuple(map(int, values))
