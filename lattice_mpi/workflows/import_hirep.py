"""Turn HiRep's input file into a run file. Serial."""

import textwrap
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.files import read_text, write_text
from lattice_mpi.interop.hirep.input import translate
from lattice_mpi.interop.inputs import HIREP, as_other_input, code_of
from lattice_mpi.settings.reader import Overrides, blaming, parse_overrides
from lattice_mpi.settings.tables import changed, to_dict
from lattice_mpi.settings.writer import format_run_file


def import_hirep(
    input_file: str | Path,
    overrides: Overrides = (),
    *,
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
    """Make the run file that is equivalent to an input file of HiRep.

    Parameters
    ----------
    input_file
        HiRep's input. A monomial that a run file cannot state is refused.
    overrides
        Changes to the run file, as ``{"run.trajectories": 1000}``.
    group, representation, time_boundary, even_odd
        What HiRep fixes at compile time, as the run-file keys of these names. Each that is left
        out is guessed, with a warning.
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
        The run file as `text` and as the tables `settings`; the input's keys that were
        `ignored`; `warnings`; and the path `written`, or None.
    """
    path = Path(input_file)
    text = read_text(path)
    macros = None if mkflags is None else read_text(Path(mkflags))
    build = {
        "group": group,
        "representation": representation,
        "time_boundary": time_boundary,
        "even_odd": even_odd,
        "clover": clover,
        "smearing": smearing,
    }
    with blaming(path):
        if code_of(text) not in (HIREP, None):
            raise InputError(as_other_input(text))
        settings, ignored, warnings = translate(text, path.parent, build, macros)
        settings = changed(settings, parse_overrides(overrides))
    notes = [
        f"Imported from HiRep's input {path.name}.",
        *(f"Warning: {warning}." for warning in warnings),
        f"Ignored: {', '.join(ignored) or 'nothing'}.",
    ]
    header = "\n".join(textwrap.fill(note, 98, subsequent_indent="  ") for note in notes)
    run_file = format_run_file(settings, header=header)
    if write is not None:
        write_text(Path(write), run_file, overwrite)
    return {
        "text": run_file,
        "settings": to_dict(settings),
        "ignored": ignored,
        "warnings": warnings,
        "written": None if write is None else str(write),
    }
