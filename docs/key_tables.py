"""Write the tables of docs/run-file.md from the keys' declarations: `python docs/key_tables.py`."""

import ast
import inspect
import re
from dataclasses import is_dataclass
from itertools import pairwise
from pathlib import Path

from lattice_mpi.schema.keys import REQUIRED, Key, Role, declared
from lattice_mpi.settings.keys import KEYS, TABLES
from lattice_mpi.settings.model import MultigridSettings
from lattice_mpi.settings.writer import format_value
from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.smearing import Hex, Stout
from lattice_mpi.theory.species import Regulator

PAGE = Path(__file__).with_name("run-file.md")

CLASSES = {name: owner for name, (owner, _) in TABLES.items()} | {
    "stout": Stout,
    "hex": Hex,
    "reweighting": Regulator,
    "rational": RationalOptions,
    "multigrid": MultigridSettings,
}
ON_RESUMING = {
    (Role.ENSEMBLE, Role.CHAIN): "The job is refused, and the difference is shown.",
    (Role.ALGORITHM,): "The chain goes on, and a new stretch begins.",
    (Role.START,): "Nothing changes, since they matter only to a new run.",
    (Role.JOB,): "The new value takes effect.",
}


def meanings(owner: type) -> dict[str, str]:
    """The docstring that follows each attribute of a class, on one line."""
    found = {}
    for statement, text in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
        if isinstance(text, ast.Expr):
            target = getattr(statement, "target", None) or statement.targets[0]
            found[target.id] = " ".join(text.value.value.split())
    return found


def default(key: Key) -> str:
    if key.unset or key.default is REQUIRED:
        return key.unset or "required"
    if key.default is None or is_dataclass(key.default) or key.kind.unpack(key.default) == {}:
        return "none"
    is_single = isinstance(key.default, tuple) and len(key.default) == 1
    return f"`{format_value(key.default[0] if is_single else key.default)}`"


def key_rows(owner: type) -> list[tuple[str, ...]]:
    texts = meanings(owner)
    return [
        ("key", "default", "values", "meaning"),
        *(
            (f"`{word}`", default(key), short_numbers(key.kind.description), texts[word])
            for word, key in declared(owner).items()
        ),
    ]


def short_numbers(text: str) -> str:
    text = re.sub(r"\b1(0{5,})\b", lambda power: f"1e{len(power[1])}", text)
    return re.sub(r"e\+0?", "e", text).replace(str(2**63 - 1), "2⁶³ − 1")


def resuming_rows() -> list[tuple[str, ...]]:
    rows = [("changed keys", "what happens")]
    for roles, result in ON_RESUMING.items():
        rows.append((", ".join(keys_with(roles)), result))
    kept = ", ".join(f"`{name}`" for name, key in KEYS.items() if key.kept)
    return [*rows, (f"{kept}, if the file leaves them out", "The run keeps the value that it had.")]


def keys_with(roles: tuple[Role, ...]) -> list[str]:
    """The tables whose keys usually have these roles, then the exceptions that do."""
    tables, exceptions = [], []
    for table, (owner, usual) in TABLES.items():
        keys = {word: KEYS[f"{table}.{word}"].role for word in declared(owner)}
        if usual in roles:
            title = "`[[fermions]]`" if table == "fermions" else f"`[{table}]`"
            is_whole = all(role in roles for role in keys.values())
            tables.append(title if is_whole else f"the rest of {title}")
        else:
            exceptions += [f"`{table}.{word}`" for word, role in keys.items() if role in roles]
    return exceptions + tables


def updated(page: str) -> str:
    """The page, with a fresh table after each line `<!-- keys: NAME -->`."""

    def table(found: re.Match[str]) -> str:
        head, *rows = resuming_rows() if found[2] == "resuming" else key_rows(CLASSES[found[2]])
        lines = [head, ("---",) * len(head), *rows]
        cells = ([cell.replace("|", "\\|") for cell in line] for line in lines)
        return found[1] + "".join(f"| {' | '.join(line)} |\n" for line in cells)

    return re.sub(r"^(<!-- keys: (\w+) -->\n)(?:\|.*\n)*", table, page, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
