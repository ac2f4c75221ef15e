"""Write settings as a run file that reads back as the same settings."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.files import write_text
from lattice_mpi.settings.keys import TABLES
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.shorthand import is_typed_short
from lattice_mpi.settings.tables import adaptable_integrator, path_keys, to_dict
from lattice_mpi.theory.species import typed_mass


def format_run_file(
    settings: Settings,
    folder: Path | None = None,
    tables: Iterable[str] | None = None,
    header: str = "",
) -> str:
    """The text of a run file in `folder`, or of only some `tables`, under a `header` comment."""
    content = to_dict(settings, is_typed_short(settings.action), brief=True)
    content["integrator"] = adaptable_integrator(settings, brief=True)
    if folder is not None:
        for word in path_keys(content["run"]):
            content["run"][word] = _seen_from(folder, Path(content["run"][word]))
    sections = ["\n".join(f"# {line}".rstrip() for line in header.splitlines())] if header else []
    for table in (x for x in (TABLES if tables is None else tables) if x in content):
        if table == "fermions":
            typed = (dict([typed_mass(x.pop("mass"))]) | x for x in content[table])
            sections += [_section("[[fermions]]", stated) for stated in typed]
        else:
            sections.append(_section(f"[{table}]", content[table]))
    return "\n\n".join(sections) + "\n"


def _section(title: str, stated: dict[str, Any]) -> str:
    lines = (f"{word} = {format_value(value)}" for word, value in stated.items())
    return "\n".join([title, *lines])


def write_run_file(
    settings: Settings, path: str | Path, header: str = "", overwrite: bool = False
) -> None:
    """Write a run file, whole or not at all."""
    path = Path(path)
    write_text(path, format_run_file(settings, path.parent, header=header), overwrite)


def format_value(value: Any) -> str:
    """A number, a truth value, a string, or a list or a table of these, in TOML."""
    if isinstance(value, dict):
        inside = ", ".join(f"{word} = {format_value(item)}" for word, item in value.items())
        return f"{{ {inside} }}" if inside else "{}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _seen_from(folder: Path, path: Path) -> str:
    """`path` relative to `folder` if it lies there, so that the two can be moved together."""
    folder, path = Path(os.path.realpath(folder)), Path(os.path.realpath(path))
    name = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
    if name != name.encode(errors="replace").decode():
        raise InputError(
            f"{path}: a run file cannot hold this name, which is not UTF-8; rename that folder, or "
            "write the run file inside it"
        )
    return f"./{name}" if name.lower() in ("hot", "cold") or name.startswith("~") else name
