"""Turn HiRep's input file into a run file. Serial."""

from pathlib import Path
from typing import Any

from lattice_mpi.interop.inputs import HIREP
from lattice_mpi.settings.reader import Overrides
from lattice_mpi.workflows.import_input import imported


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
        HiRep's input. The input of another code is refused.
    overrides, write, overwrite
        As for `import_input`.
    group, representation, time_boundary, even_odd, clover, smearing, mkflags
        HiRep's build, as for `import_input`.

    Returns
    -------
    dict
        As `import_input`.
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
    return imported(Path(input_file), overrides, build, write, overwrite, code=HIREP)
