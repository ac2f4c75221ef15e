"""Summarise a run, finished or live. Serial: imports neither mpi4py nor numba, and only reads."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import NOTHING_ACCEPTED, Ensemble, analyse_run
from lattice_mpi.analysis.equilibrium import STILL_DRIFTS, Cut, cut_of
from lattice_mpi.analysis.summary import Cost, factor_summary, sampling, sign_summary, summary
from lattice_mpi.errors import InputError
from lattice_mpi.report.own_files import refuse_foreign_page
from lattice_mpi.schema.keys import plain
from lattice_mpi.settings.tables import to_dict
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.folder import STOP_FILE, RunFolder
from lattice_mpi.storage.lock import holder
from lattice_mpi.storage.reader import Run, Stretch, find_runs, is_run_folder, read_run
from lattice_mpi.theory.terms import TermDescription
from lattice_mpi.tuning.data.acceptance import acceptance_estimates, acceptance_probabilities
from lattice_mpi.workflows.analysis import health, prediction
from lattice_mpi.workflows.analysis.choices import Choices

_ACCEPTANCES = ("counted", "delta_h", "forces_1", "forces_2")
# The work between trajectories, and its columns. A stretch need not have them.
_BETWEEN = ("output", "brackets", "measurements", "signs", "checks")
_PACE_TRAJECTORIES = 100


def status(
    folder: str | PathLike[str],
    *,
    thermalise: int | None = None,
    report: str | PathLike[str] | None = None,
    fit_window: Sequence[int] | None = None,
    t0_reference: float | None = None,
    w0_reference: float | None = None,
    c_a: float | None = None,
    verify: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Summarise a run up to its last checkpoint, without disturbing it.

    Parameters
    ----------
    folder
        A run folder, or a folder with runs at any depth.
    thermalise
        Leave out exactly this many trajectories. By default that is `run.thermalise`, and all
        that still drifts after it.
    report
        An HTML file in which to draw one run. It replaces an earlier report.
    fit_window
        The first and the last time slice of the fits of masses, in place of `measure.fit_window`.
    t0_reference, w0_reference, c_a
        In place of those keys of `[measure]`.
    verify
        Also check the checkpoint's links against their checksum, however large they are.
    overwrite
        Whether `report` may replace a file that is not one of our reports.

    Returns
    -------
    dict
        What `lattice-mpi status --json` prints; docs/status.md lists the keys. For a folder of
        runs, `runs` holds one such summary for each.
    """

    def read(path: Path) -> Run:
        run = read_run(path, quiet=True, verify=verify)
        return Choices(fit_window, t0_reference, w0_reference, c_a).for_run(run)

    def analysed(run: Run) -> tuple[Cut, Ensemble]:
        cut = cut_of(run, thermalise)
        return cut, analyse_run(run, cut)

    path = Path(folder)
    if report is not None:
        refuse_foreign_page(Path(report), overwrite)
    if not is_run_folder(path) and (paths := find_runs(path)):
        if report is not None:
            raise InputError(f"--report draws one run; choose one of {', '.join(map(str, paths))}")
        runs = list(map(read, paths))
        return {
            "folder": str(path),
            "runs": [_summary(run, *analysed(run)) for run in runs],
            "warnings": health.shared_stream_warnings(runs, path),
        }
    run = read(path)
    cut, ensemble = analysed(run)
    result = _summary(run, cut, ensemble)
    result["warnings"] += health.inner_run_warnings(path)
    if report is None:
        return result
    from lattice_mpi.report.ensemble_page import write_ensemble_report  # loads matplotlib

    write_ensemble_report(Path(report), run, ensemble, result)
    return result | {"report": str(report)}


def _summary(run: Run, cut: Cut, ensemble: Ensemble) -> dict[str, Any]:
    counted = [stretch.after(cut.rough) for stretch in run.stretches]
    job = holder(run.folder, run.settings.run.lock_timeout)
    cost = _cost(run, counted[-1]) if counted and len(counted[-1]) else Cost()
    against_tuning = prediction.comparison(run, cut)
    return {
        "folder": str(run.folder),
        "state": _state(run, job),
        "job": job,
        "trajectories": run.trajectories,
        "target": run.settings.run.trajectories,
        "seed": run.settings.run.seed,
        "thermalise": cut.trajectories,
        "thermalisation": {"source": cut.source, "drifts": cut.drifts},
        "seconds_left": _seconds_left(run),
        **_averages(counted[-1] if counted else None, cut),
        # The ensemble is one, whatever the algorithm. All else belongs to a stretch.
        "plaquette": ensemble.plaquette.mean.as_json(),
        **sampling(ensemble.plaquette.autocorrelation_time, cost),
        "determinant_sign": sign_summary(ensemble),
        "reweighting": factor_summary(ensemble),
        "measured": summary(ensemble, cost),
        "reversibility": health.reversibility(run),
        "prediction": against_tuning,
        "links_sha256": run.links_sha256,
        "checkpoint": str(run.checkpoint),
        "saved_fields": len(run.fields),
        "settings": to_dict(run.settings),
        "fermions": [plain(species, brief=True) for species in run.settings.fermions],
        "stretches": [
            {
                "index": index,
                "number": index + 1,
                **_stretch(whole, ensemble.plaquette),
                **_averages(counted[index], cut),
            }
            for index, whole in enumerate(run.stretches)
        ],
        "warnings": [
            *_file_warnings(run),
            *_stretch_warnings(counted, cut),
            *health.reversibility_warnings(run),
            *prediction.warnings(against_tuning),
            *health.drift_warnings(run, cut),
            *measurement_warnings(ensemble),
        ],
    }


def _cost(run: Run, stretch: Stretch) -> Cost:
    """Of a trajectory of this stretch, with all the work that comes between trajectories."""
    first = stretch.columns["trajectory"][0]
    records = (*run.measurements.items(), *run.signs.items())
    measuring = sum(record.get("mvm", 0) for number, record in records if number >= first)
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


def _stretch(whole: Stretch, plaquette: History) -> dict[str, Any]:
    action, numbers = whole.settings.action, whole.columns["trajectory"]
    tables = to_dict(whole.settings)
    algorithm = ("action", "fermions", "integrator", "solver")
    levels = whole.settings.integrator.levels
    return {
        "first": int(numbers[0]),
        "last": int(numbers[-1]),
        "mu": list(action.first_species.mu),
        "steps": tables["integrator"]["steps"],
        "settings": {name: tables[name] for name in algorithm if name in tables},
        "terms": [_term(*pair) for pair in zip(action.descriptions, levels, strict=True)],
        "plaquette": plaquette.part(np.isin(plaquette.trajectories, numbers)).mean.as_json(),
    }


def _term(term: TermDescription, level: int) -> dict[str, Any]:
    return {
        "force": term.name,
        "kind": term.kind,
        "species": None if term.species is None else term.species + 1,
        "mu": [free.value for free in term.free],
        "level": level,
    }


def _averages(stretch: Stretch | None, cut: Cut) -> dict[str, Any]:
    if stretch is None or not len(stretch):
        return {
            "exp_minus_dh": Estimate.unknown().as_json(),
            "acceptance": {name: Estimate.unknown().as_json() for name in _ACCEPTANCES},
            "mvm_per_trajectory": None,
            "seconds_per_trajectory": None,
            "seconds": None,
            "fallbacks": None,
            "methods": {},
        }
    columns = stretch.columns
    reason = STILL_DRIFTS if cut.drifts else None if columns["accepted"].any() else NOTHING_ACCEPTED
    creutz = History(columns["trajectory"], health.exp_minus_dh(stretch), reason=reason)
    return {
        "exp_minus_dh": (Estimate.unknown(reason) if cut.drifts else creutz.mean).as_json(),
        "acceptance": {name: x.as_json() for name, x in _acceptances(stretch, reason).items()},
        "mvm_per_trajectory": float(columns["mvm"].mean()),
        "seconds_per_trajectory": float(columns["seconds"].mean()),
        "seconds": _where_time_goes(stretch),
        "fallbacks": health.fallbacks(stretch),
        "methods": health.chosen_methods(stretch),
    }


def _acceptances(stretch: Stretch, reason: str | None) -> dict[str, Estimate]:
    columns, settings = stretch.columns, stretch.settings
    found = acceptance_estimates(columns, settings.action.forces, settings.integrator)
    if columns["accepted"].all():  # there is no spread, but one more trajectory might have failed
        found["counted"] = Estimate(1.0, 1 / (len(stretch) + 1))
    chances = History(columns["trajectory"], acceptance_probabilities(columns["delta_h"]))
    doubt = reason or chances.doubt
    return {
        name: Estimate.unknown() if x is None else x.without_error(doubt) if doubt else x
        for name, x in found.items()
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
    if not aside:
        return [*run.problems]
    names = ", ".join(path.name for path in aside)
    return [*run.problems, f"a job set aside damaged files in {aside[0].parent}: {names}"]


def _stretch_warnings(stretches: list[Stretch], cut: Cut) -> list[str]:
    return [
        f"stretch {number}: {warning}" if len(stretches) > 1 else warning
        for number, stretch in enumerate(stretches, start=1)
        for warning in health.stretch_warnings(stretch, cut.drifts)
    ]
