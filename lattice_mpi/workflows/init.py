"""Start a project folder from the files that the package carries. Serial."""

from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.files import refuse_existing, write_text

_TEMPLATE = Path(__file__).with_name("template.toml")
_JOB_SCRIPTS = Path(__file__).parents[1] / "jobscripts"
# Each has the physics, and ends inside [integrator]. It replaces the template's line "# THEORY".
THEORIES = {path.stem: path for path in sorted(_TEMPLATE.with_name("theories").glob("*.toml"))}


def init(
    folder: str | Path = ".", *, overwrite: bool = False, theory: str = "su2"
) -> dict[str, Any]:
    """Write a commented `run.toml` and the SLURM scripts `jobscripts/`.

    Parameters
    ----------
    folder
        Where to write them. It is made if need be.
    overwrite
        Replace files that exist. Without it, nothing is written if any does.
    theory
        The physics to start from: "su2", "su2-clover", "su2-adjoint", "pure-gauge", "qcd",
        "twisted-mass", "sp4", "cls" or "etmc".

    Returns
    -------
    dict
        The paths `run_file` and `jobscripts`.
    """
    if theory not in THEORIES:
        raise InputError(f"--theory: there is no {theory!r}; choose from {', '.join(THEORIES)}")
    run_file, scripts = Path(folder, "run.toml"), Path(folder, "jobscripts")
    physics = THEORIES[theory].read_text("utf-8")
    texts = {run_file: _TEMPLATE.read_text("utf-8").replace("# THEORY\n", physics)}
    texts |= {scripts / x.name: x.read_text("utf-8") for x in sorted(_JOB_SCRIPTS.iterdir())}
    for target in texts:
        refuse_existing(target, overwrite)
    for target, text in texts.items():
        write_text(target, text, overwrite)
        if text.startswith("#!"):
            mode = target.stat().st_mode
            target.chmod(mode | (mode & 0o444) >> 2)  # executable by whoever may read it
    return {"run_file": str(run_file), "jobscripts": str(scripts)}
