"""Summarise a run, finished or live. Serial: imports neither mpi4py nor numba, and only reads."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.observables.diagnosis import measurement_warnings
from lattice_mpi.observables.ensemble import Ensemble, analyse, thermalised_records
from lattice_mpi.observables.summary import Cost, sampling, summary
from lattice_mpi.settings.physics import species_table
from lattice_mpi.settings.tables import to_dict
from lattice_mpi.statistics.estimates import Estimate, autocorrelation_time, mean
from lattice_mpi.storage.folder import STOP_FILE, RunFolder
from lattice_mpi.storage.lock import holder
from lattice_mpi.storage.reader import Run, Stretch, find_runs, is_run_folder, read_run
from lattice_mpi.theory.terms import TermDescription
from lattice_mpi.tuning.data.acceptance import acceptance_estimates
from lattice_mpi.workflows.analysis import health, prediction
from lattice_mpi.workflows.analysis.choices import with_choices

_UNKNOWN = Estimate(np.nan, np.nan)
_ACCEPTANCES = ("counted", "delta_h", "forces_1", "forces_2")
# The work between trajectories, and its columns. A stretch need not have them.
_BETWEEN = ("output", "brackets", "measurements", "checks")
_PACE_TRAJECTORIES = 100


def status(
    folder: str | PathLike[str],
    *,
    report: str | PathLike[str] | None = None,
    fit_window: Sequence[int] | None = None,
    t0_reference: float | None = None,
    w0_reference: float | None = None,
    verify: bool = False,
) -> dict[str, Any]:
    """Summarise a run up to its last checkpoint, without disturbing it.

    Parameters
    ----------
    folder
        A run folder, or a folder of runs.
    report
        An HTML file in which to draw one run. It replaces an earlier report.
    fit_window
        The first and the last time slice of the fits of masses, in place of `measure.fit_window`.
    t0_reference, w0_reference
        In place of `measure.t0_reference` and `measure.w0_reference`.
    verify
        Also check the checkpoint's links against their checksum, however large they are.

    Returns
    -------
    dict
        What `lattice-mpi status --json` prints; docs/status.md lists the keys. For a folder of
        runs, `runs` holds one such summary for each.
    """

    def read(path: Path) -> Run:
        run = read_run(path, quiet=True, verify=verify)
        return with_choices(run, fit_window, t0_reference, w0_reference)

    path = Path(folder)
    if not is_run_folder(path) and (paths := find_runs(path)):
        if report is not None:
            raise InputError(f"--report draws one run; choose one of {', '.join(map(str, paths))}")
        runs = list(map(read, paths))
        return {
            "folder": str(path),
            "runs": [_summary(run, _ensemble(run)) for run in runs],
            "warnings": health.shared_stream_warnings(runs),
        }
    run = read(path)
    ensemble = _ensemble(run)
    result = _summary(run, ensemble)
    if report is None:
        return result
    from lattice_mpi.report.ensemble_page import write_ensemble_report  # loads matplotlib

    write_ensemble_report(Path(report), run, ensemble, result)
    return result | {"report": str(report)}


def _ensemble(run: Run) -> Ensemble:
    return analyse(thermalised_records(run), run.settings)


def _summary(run: Run, ensemble: Ensemble) -> dict[str, Any]:
    counted = [stretch.after(run.thermalise or 0) for stretch in run.stretches]
    # The ensemble is one, whatever the algorithm. All else belongs to a stretch.
    numbers, plaquettes = (
        np.concatenate([stretch.columns[name] for stretch in counted] or [np.empty(0)])
        for name in ("trajectory", "plaquette")
    )
    job = holder(run.folder, run.settings.run.lock_timeout)
    cost = _cost(run, counted[-1]) if counted and len(counted[-1]) else Cost()
    against_tuning = prediction.comparison(run)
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
        **sampling(autocorrelation_time(plaquettes), cost),
        "measured": summary(ensemble, cost),
        "reversibility": health.reversibility(run),
        "prediction": against_tuning,
        "links_sha256": run.links_sha256,
        "checkpoint": str(run.checkpoint),
        "saved_fields": len(run.fields),
        "settings": to_dict(run.settings),
        "fermions": list(map(species_table, run.settings.fermions)),
        "stretches": [
            {"index": index, "number": index + 1, **_stretch(whole, counted[index])}
            for index, whole in enumerate(run.stretches)
        ],
        "warnings": [
            *_file_warnings(run),
            *_stretch_warnings(counted),
            *health.reversibility_warnings(run),
            *prediction.warnings(against_tuning),
            *health.drift_warnings(numbers, plaquettes),
            *measurement_warnings(ensemble),
        ],
    }


def _cost(run: Run, stretch: Stretch) -> Cost:
    """Of a trajectory of this stretch, with all the work that comes between trajectories."""
    first = stretch.columns["trajectory"][0]
    measuring = sum(record.get("mvm", 0) for n, record in run.measurements.items() if n >= first)
    mvm = stretch.columns["mvm"].mean() + measuring / len(stretch)
    return Cost(float(_all_seconds(stretch).mean()), float(mvm))


def _all_seconds(stretch: Stretch) -> np.ndarray:
    columns = stretch.columns
    return columns["seconds"] + sum(columns.get(f"seconds_{name}", 0.0) for name in _BETWEEN)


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
    return left * float(_all_seconds(run.stretches[-1])[-_PACE_TRAJECTORIES:].mean())


def _stretch(whole: Stretch, counted: Stretch) -> dict[str, Any]:
    action, numbers = whole.settings.action, whole.columns["trajectory"]
    tables = to_dict(whole.settings)
    algorithm = ("action", "fermions", "integrator", "solver")
    levels = whole.settings.integrator.levels
    return {
        "first": int(numbers[0]),
        "last": int(numbers[-1]),
        "mu": list(action.mu),
        "steps": tables["integrator"]["steps"],
        "settings": {name: tables[name] for name in algorithm if name in tables},
        "terms": [_term(*pair) for pair in zip(action.descriptions, levels, strict=True)],
        "plaquette": mean(counted.columns["plaquette"]).as_json(),
        **_averages(counted),
    }


def _term(term: TermDescription, level: int) -> dict[str, Any]:
    return {
        "force": term.name,
        "kind": term.kind,
        "species": None if term.species is None else term.species + 1,
        "mu": [free.value for free in term.free],
        "level": level,
    }


def _averages(stretch: Stretch | None) -> dict[str, Any]:
    if stretch is None or not len(stretch):
        return {
            "exp_minus_dh": _UNKNOWN.as_json(),
            "acceptance": {name: _UNKNOWN.as_json() for name in _ACCEPTANCES},
            "mvm_per_trajectory": None,
            "seconds_per_trajectory": None,
            "seconds": None,
            "fallbacks": None,
            "methods": {},
        }
    columns, settings = stretch.columns, stretch.settings
    estimates = acceptance_estimates(columns, settings.action.forces, settings.integrator)
    return {
        "exp_minus_dh": health.exp_minus_dh(stretch).as_json(),
        "acceptance": {name: (estimates[name] or _UNKNOWN).as_json() for name in _ACCEPTANCES},
        "mvm_per_trajectory": float(columns["mvm"].mean()),
        "seconds_per_trajectory": float(columns["seconds"].mean()),
        "seconds": _where_time_goes(stretch),
        "fallbacks": health.fallbacks(stretch),
        "methods": health.chosen_methods(stretch),
    }


def _where_time_goes(stretch: Stretch) -> dict[str, Any]:
    """Seconds a trajectory. Halo waits and reductions lie within the others."""
    columns = stretch.columns
    forces = {
        name: float((columns[f"{name}_seconds"] * columns[f"{name}_evaluations"]).mean())
        for name in stretch.settings.action.forces
    }
    links = float(columns["seconds_links"].mean())
    between = {name: float(np.mean(columns.get(f"seconds_{name}", 0.0))) for name in _BETWEEN}
    return {
        "forces": forces,
        "link_updates": links,
        "other": max(0.0, float(columns["seconds"].mean()) - sum(forces.values()) - links),
        **{name: seconds for name, seconds in between.items() if seconds or name == "output"},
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
        for warning in health.stretch_warnings(stretch)
    ]
