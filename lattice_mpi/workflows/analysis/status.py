"""Summarise a run, finished or live. Serial: imports neither mpi4py nor numba, and only reads."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.settings.tables import to_dict
from lattice_mpi.statistics.estimates import Estimate, autocorrelation_time, mean
from lattice_mpi.storage.folder import STOP_FILE, RunFolder
from lattice_mpi.storage.lock import holder
from lattice_mpi.storage.reader import Run, Stretch, find_runs, is_run_folder, read_run
from lattice_mpi.tuning.acceptance import acceptance_estimates
from lattice_mpi.workflows.analysis.health import drift_warnings, exp_minus_dh, stretch_warnings

_UNKNOWN = Estimate(np.nan, np.nan)
_ACCEPTANCES = ("counted", "delta_h", "forces_1", "forces_2")
_PACE_TRAJECTORIES = 100


def status(folder: str | PathLike[str]) -> dict[str, Any]:
    """Summarise a run up to its last checkpoint, without disturbing it.

    Parameters
    ----------
    folder
        A run folder, or a folder of runs.

    Returns
    -------
    dict
        What `lattice-mpi status --json` prints; docs/run-folder.md lists the keys. For a folder
        of runs, `runs` holds one such summary for each.
    """
    path = Path(folder)
    if not is_run_folder(path) and (runs := find_runs(path)):
        return {"folder": str(path), "runs": [status(run) for run in runs]}
    return _summary(read_run(path, quiet=True))


def _summary(run: Run) -> dict[str, Any]:
    counted = [stretch.after(run.thermalise or 0) for stretch in run.stretches]
    # The ensemble is one, whatever the algorithm. All else belongs to a stretch.
    numbers, plaquettes = (
        np.concatenate([stretch.columns[name] for stretch in counted] or [np.empty(0)])
        for name in ("trajectory", "plaquette")
    )
    job = holder(run.folder, run.settings.run.lock_timeout)
    return {
        "folder": str(run.folder),
        "state": _state(run, job),
        "job": job,
        "trajectories": run.trajectories,
        "target": run.settings.run.trajectories,
        "thermalise": run.thermalise or 0,
        "seconds_left": _seconds_left(run),
        **_averages(counted[-1] if counted else None),
        "plaquette": mean(plaquettes).as_json(),
        "autocorrelation_time": autocorrelation_time(plaquettes).as_json(),
        "links_sha256": run.links_sha256,
        "checkpoint": str(run.checkpoint),
        "saved_fields": len(run.fields),
        "settings": to_dict(run.settings),
        "stretches": [_stretch(*pair) for pair in zip(run.stretches, counted, strict=True)],
        "warnings": [
            *_file_warnings(run),
            *_stretch_warnings(counted),
            *drift_warnings(numbers, plaquettes),
        ],
    }


def _state(run: Run, job: str | None) -> str:
    if job is not None:
        return "running"
    if run.trajectories >= run.settings.run.trajectories:
        return "finished"
    held = any((place / STOP_FILE).exists() for place in (run.folder, run.folder.resolve().parent))
    return "held" if held else "interrupted"


def _seconds_left(run: Run) -> float | None:
    left = max(0, run.settings.run.trajectories - run.trajectories)
    if not run.stretches:
        return None if left else 0.0
    columns = run.stretches[-1].columns
    seconds = columns["seconds"] + columns["seconds_output"] + columns.get("seconds_brackets", 0.0)
    return left * float(seconds[-_PACE_TRAJECTORIES:].mean())


def _stretch(whole: Stretch, counted: Stretch) -> dict[str, Any]:
    action, numbers = whole.settings.action, whole.columns["trajectory"]
    tables = to_dict(whole.settings)
    return {
        "first": int(numbers[0]),
        "last": int(numbers[-1]),
        "mu": list(action.mu),
        "steps": tables["integrator"]["steps"],
        "settings": {name: tables[name] for name in ("action", "integrator", "solver")},
        "plaquette": mean(counted.columns["plaquette"]).as_json(),
        **_averages(counted),
    }


def _averages(stretch: Stretch | None) -> dict[str, Any]:
    if stretch is None or not len(stretch):
        return {
            "exp_minus_dh": _UNKNOWN.as_json(),
            "acceptance": {name: _UNKNOWN.as_json() for name in _ACCEPTANCES},
            "mvm_per_trajectory": None,
            "seconds_per_trajectory": None,
            "seconds": None,
        }
    columns, settings = stretch.columns, stretch.settings
    estimates = acceptance_estimates(columns, settings.action.forces, settings.integrator)
    return {
        "exp_minus_dh": exp_minus_dh(stretch).as_json(),
        "acceptance": {name: (estimates[name] or _UNKNOWN).as_json() for name in _ACCEPTANCES},
        "mvm_per_trajectory": float(columns["mvm"].mean()),
        "seconds_per_trajectory": float(columns["seconds"].mean()),
        "seconds": _where_time_goes(stretch),
    }


def _where_time_goes(stretch: Stretch) -> dict[str, Any]:
    """Seconds a trajectory. Halo waits and reductions lie within the others."""
    columns = stretch.columns
    names = [name.removesuffix("_evaluations") for name in columns if name.endswith("_evaluations")]
    forces = {
        name: float((columns[f"{name}_seconds"] * columns[f"{name}_evaluations"]).mean())
        for name in names
    }
    links = float(columns["seconds_links"].mean())
    return {
        "forces": forces,
        "link_updates": links,
        "other": max(0.0, float(columns["seconds"].mean()) - sum(forces.values()) - links),
        "output": float(columns["seconds_output"].mean()),
        "halo_waits": float(columns["seconds_halo"].mean()),
        "reductions": float(columns["seconds_reductions"].mean()),
    }


def _file_warnings(run: Run) -> list[str]:
    aside = RunFolder(run.folder).damaged()
    note = [f"set aside in {aside[0].parent}: {', '.join(p.name for p in aside)}"] if aside else []
    return [*run.problems, *note]


def _stretch_warnings(stretches: list[Stretch]) -> list[str]:
    return [
        f"stretch {number}: {warning}" if len(stretches) > 1 else warning
        for number, stretch in enumerate(stretches, start=1)
        for warning in stretch_warnings(stretch)
    ]
