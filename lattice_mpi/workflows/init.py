"""Start a project folder from the files that the package carries. Serial."""

from pathlib import Path
from typing import Any

from lattice_mpi.settings.text import refuse_existing, write_text

_TEMPLATE = Path(__file__).with_name("template.toml")
_JOB_SCRIPTS = Path(__file__).parents[1] / "jobscripts"


def init(folder: str | Path = ".", *, overwrite: bool = False) -> dict[str, Any]:
    """Write a commented `run.toml` and the SLURM scripts `jobscripts/`.

    Parameters
    ----------
    folder
        Where to write them. It is made if need be.
    overwrite
        Replace files that exist. Without it, nothing is written if any does.

    Returns
    -------
    dict
        The paths `run_file` and `jobscripts`.
    """
    run_file, scripts = Path(folder, "run.toml"), Path(folder, "jobscripts")
    copies = {run_file: _TEMPLATE}
    copies |= {scripts / source.name: source for source in sorted(_JOB_SCRIPTS.iterdir())}
    for target in copies:
        refuse_existing(target, overwrite)
    for target, source in copies.items():
        text = source.read_text(encoding="utf-8")
        write_text(target, text, overwrite)
        if text.startswith("#!"):
            mode = target.stat().st_mode
            target.chmod(mode | (mode & 0o444) >> 2)  # executable by whoever may read it
    return {"run_file": str(run_file), "jobscripts": str(scripts)}
