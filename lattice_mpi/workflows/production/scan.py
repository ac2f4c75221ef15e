"""One run for each point in μ and the mass. `scan` is collective."""

import hashlib
from collections.abc import Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.reader import Overrides, parse_overrides
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.reader import is_run_folder
from lattice_mpi.workflows.prepare import prepare
from lattice_mpi.workflows.production.run import REQUIRED_KEYS, generate, output_folder
from lattice_mpi.workflows.production.stops import clean_stops


def scan(
    run_file: str | PathLike[str],
    mu: Sequence[float],
    mass: Sequence[float] | None = None,
    overrides: Overrides = (),
    *,
    threads: int = 1,
) -> dict[str, Any]:
    """Make or resume one run for each point, in folders under `run.output`.

    Each point draws its own seed from `run.seed`, so that the runs are independent.

    Parameters
    ----------
    run_file
        The run file.
    mu
        The values of the one Hasenbusch mass.
    mass
        Bare masses, each of which is run at every `mu`. By default, the run file's.
    overrides, threads
        As for `run`.

    Returns
    -------
    dict
        `output`, and `runs`: for each point `mu`, `mass` and what `run` returns.
    """
    if not len(mu) or (mass is not None and not len(mass)):
        raise InputError("a scan needs at least one value of mu, and of the mass if that is given")
    # The file need not be complete without the values that are scanned.
    changes = parse_overrides(overrides) | {"action.mu": [float(mu[0])]}
    if mass is not None:
        changes["action.mass"] = float(mass[0])
    base, grid = prepare(Path(run_file), changes, require=REQUIRED_KEYS)
    folder = output_folder(base)
    if on_root(grid.comm, lambda: is_run_folder(folder)):
        raise InputError(f"run.output: {folder} holds a single run; give the scan another folder")
    masses = [base.action.mass] if mass is None else [float(value) for value in mass]
    points = [_point(base, m, float(u)) for m, u in dict.fromkeys(product(masses, mu))]
    with clean_stops(grid.comm, base.run.wall_time, folder) as stops:
        runs = [
            {"mu": point.action.mu[0], "mass": point.action.mass} | generate(point, threads, stops)
            for point in points
        ]
    return {"output": folder, "runs": runs}


def _point(base: Settings, mass: float | None, mu: float) -> Settings:
    name = f"m{mass}_mu{mu}"
    digest = hashlib.sha256(f"{base.run.seed} {name}".encode()).digest()
    return changed(
        base,
        {
            "action.mass": mass,
            "action.mu": [mu],
            "run.output": str(output_folder(base) / name),
            "run.seed": int.from_bytes(digest[:4], "big") >> 1,
        },
    )
