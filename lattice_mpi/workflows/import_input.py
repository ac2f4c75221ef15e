"""Turn the input file of HiRep, openQCD or tmLQCD into a run file. Serial."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.files import read_text, write_text
from lattice_mpi.interop.hirep import input as hirep
from lattice_mpi.interop.inputs import HIREP, OPENQCD, TMLQCD, as_other_input, code_of
from lattice_mpi.interop.openqcd import input as openqcd
from lattice_mpi.interop.tmlqcd import input as tmlqcd
from lattice_mpi.interop.translation import Translation
from lattice_mpi.settings.keys import known_key
from lattice_mpi.settings.names import entries
from lattice_mpi.settings.reader import Overrides, blaming, parse_overrides
from lattice_mpi.settings.tables import changed, to_dict
from lattice_mpi.settings.writer import format_run_file

_EXTENTS = "lattice.extents"


def import_input(
    input_file: str | Path,
    overrides: Overrides = (),
    *,
    extents: Sequence[int] | None = None,
    group: str | None = None,
    representation: str | None = None,
    time_boundary: str | None = None,
    even_odd: bool | None = None,
    write: str | Path | None = None,
    overwrite: bool = False,
    clover: str | None = None,
    smearing: str | None = None,
    mkflags: str | Path | None = None,
) -> dict[str, Any]:
    """Make the run file that is equivalent to an input file of HiRep, openQCD or tmLQCD.

    Parameters
    ----------
    input_file
        The input, whose content shows the code. Physics that a run file cannot state is refused.
    overrides
        Changes to the run file, as ``{"run.trajectories": 1000}``.
    extents
        The lattice, as (t, x, y, z). openQCD's input needs it, since it does not state one.
    group, representation, time_boundary, even_odd
        What HiRep fixes at compile time, as the run-file keys of these names. Each that is left
        out is guessed, with a warning. These and the last three are for HiRep alone.
    write, overwrite
        Where to write the run file, and whether to replace one that exists.
    clover
        The build's clover term: "none", "standard" or "exponential". If it is left out, `csw` is
        ignored with a warning.
    smearing
        The build's stout smearing: "none", "fixed" for ρ = 1 as in unchanged HiRep, or "input" if
        it uses `rho_s` and `rho_t`.
    mkflags
        HiRep's `Make/MkFlags`, which gives the compile-time choices that are left out.

    Returns
    -------
    dict
        The input's `code`; the run file as `text` and as the tables `settings`; the input's
        keys that were `ignored`; `warnings`; and the path `written`, or None.
    """
    build = {
        "group": group,
        "representation": representation,
        "time_boundary": time_boundary,
        "even_odd": even_odd,
        "clover": clover,
        "smearing": smearing,
        "mkflags": mkflags,
    }
    return imported(Path(input_file), overrides, build, write, overwrite, extents=extents)


def imported(
    path: Path,
    overrides: Overrides,
    build: dict[str, Any],
    write: str | Path | None,
    overwrite: bool,
    *,
    extents: Sequence[int] | None = None,
    code: str | None = None,
) -> dict[str, Any]:
    """The result of `import_input`, for HiRep's `build`. With a `code`, the others are refused."""
    text = read_text(path)
    macros = None if build["mkflags"] is None else read_text(Path(build["mkflags"]))
    with blaming(path):
        found = code_of(text)
        if not (code := code or found):
            raise InputError(f"is not an input file of {HIREP}, {OPENQCD} or {TMLQCD}")
        if found not in (code, None):
            raise InputError(as_other_input(text))
        changes = parse_overrides(overrides)
        sizes = [value for name, value in entries(changes) if known_key(name) == _EXTENTS]
        if extents is not None:
            if sizes:
                raise InputError(f"--extents: says what --set {_EXTENTS} says; give one of them")
            changes[_EXTENTS] = list(extents)
        stated = sizes[0] if sizes else changes.get(_EXTENTS)
        settings, ignored, warnings = _translated(code, text, path.parent, stated, build, macros)
        settings = changed(settings, changes)
    notes = [
        f"Imported from {code}'s input {path.name}.",
        *(f"Warning: {warning}." for warning in warnings),
        f"Ignored: {', '.join(ignored) or 'nothing'}.",
    ]
    header = "\n".join(textwrap.fill(note, 98, subsequent_indent="  ") for note in notes)
    run_file = format_run_file(settings, header=header)
    if write is not None:
        write_text(Path(write), run_file, overwrite)
    return {
        "code": code,
        "text": run_file,
        "settings": to_dict(settings),
        "ignored": ignored,
        "warnings": warnings,
        "written": None if write is None else str(write),
    }


def _translated(
    code: str,
    text: str,
    folder: Path,
    extents: Sequence[int] | None,
    build: dict[str, Any],
    macros: str | None,
) -> Translation:
    if code == HIREP:
        choices = {name: value for name, value in build.items() if name != "mkflags"}
        return hirep.translate(text, folder, choices, macros)
    for name in (name for name, value in build.items() if value is not None):
        raise InputError(
            f"--{name.replace('_', '-')}: describes a build of {HIREP}, but this is an input of "
            f"{code}; to change the run file, use --set"
        )
    return openqcd.translate(text, extents) if code == OPENQCD else tmlqcd.translate(text, folder)
