"""Signs that a run has gone wrong, in words. Serial."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.analysis.equilibrium import Cut
from lattice_mpi.hmc.record import method_column
from lattice_mpi.settings.model import METHODS
from lattice_mpi.statistics.drift import drifts
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.reader import Run, Stretch, runs_under

STANDARD_ERRORS = 4.0
SPIKE = 10.0  # in |ΔH|; a Gaussian ΔH at an acceptance of 0.5 has a width of 1.3
LOW_ACCEPTANCE = 0.5
# The share of the MVMs that abandoned solves may take; or, where that was not recorded, the share
# of trajectories that may have one.
TOLERATED_WASTE = 0.05
# Errors estimated from fewer trajectories raise false alarms.
FEWEST = 20


def exp_minus_dh(stretch: Stretch) -> np.ndarray:
    """Their mean is 1 in equilibrium. A ΔH that is not finite was rejected, and gives 0."""
    delta_h = stretch.columns["delta_h"]
    with np.errstate(over="ignore"):
        return np.exp(-np.where(np.isfinite(delta_h), delta_h, np.inf))


def fallbacks(stretch: Stretch) -> dict[str, Any]:
    """The solves that fell back on CG, and the MVMs spent before giving up, if recorded."""
    solves, abandoned = stretch.columns["solver_fallbacks"], stretch.columns.get("mvm_abandoned")
    total = stretch.columns["mvm"].sum() or 1
    return {
        "solves": int(solves.sum()),
        "trajectories": int(np.count_nonzero(solves)),
        "mvm_per_trajectory": None if abandoned is None else float(abandoned.mean()),
        "share_of_mvm": None if abandoned is None else float(abandoned.sum() / total),
    }


def chosen_methods(stretch: Stretch) -> dict[str, dict[str, int]]:
    """For each force whose method is "auto", the trajectories that it made with each."""
    found = {}
    for force in stretch.settings.action.forces:
        if (column := stretch.columns.get(method_column(force))) is not None:
            places, counts = np.unique(column.astype(int), return_counts=True)
            found[force] = {METHODS[x]: int(count) for x, count in zip(places, counts, strict=True)}
    return found


def reversibility(run: Run) -> dict[str, Any]:
    """The run's own checks: how many, the trajectories of those that failed, and the worst."""
    checks = {number: check for number, check in run.checks.items() if "dropped" not in check}

    def largest(name: str) -> float | None:
        values = np.abs([check[name] for check in checks.values() if name in check])
        return float(values.max()) if values.size and np.isfinite(values).all() else None

    return {
        "checks": len(checks),
        "failed": [number for number, check in checks.items() if not check.get("passed", False)],
        "delta_h": largest("delta_h"),
        "link": largest("link"),
        "tightening": math.prod(float(check.get("tightening", 1)) for check in checks.values()),
    }


def reversibility_warnings(run: Run) -> list[str]:
    """Whether a check of the run's own has failed."""
    found = reversibility(run)
    if not (failed := found["failed"]):
        return []
    cure = f"the run has multiplied its solver tolerances by {found['tightening']:g}"
    if "tightening" not in run.checks[failed[-1]]:
        cure = "the ensemble may be biased; see `lattice-mpi check`"
    return [
        f"{len(failed)} of {found['checks']} reversibility checks failed, most recently at "
        f"trajectory {failed[-1]}, so {cure}"
    ]


def inner_run_warnings(folder: Path) -> list[str]:
    """Whether a run's folder holds other runs, which a call on it does not read."""
    inner = ", ".join(map(str, runs_under(folder)))
    return [f"this run's folder holds other runs, which are not included: {inner}"] if inner else []


def shared_stream_warnings(runs: Sequence[Run], root: Path) -> list[str]:
    """Whether some of these runs draw the same random numbers."""
    folders: dict[int, list[str]] = {}
    for run in runs:
        folders.setdefault(run.stream, []).append(str(run.folder.relative_to(root)))
    return [
        f"{', '.join(names)} draw the same random numbers, so their errors are not independent; "
        "start them without run.seed"
        for names in folders.values()
        if len(names) > 1
    ]


def stretch_warnings(stretch: Stretch, drifting: bool = False) -> list[str]:
    """What is amiss in the thermalised trajectories of one stretch."""
    warnings = []
    numbers, delta_h = stretch.columns["trajectory"], stretch.columns["delta_h"]
    spikes = numbers[~(np.abs(delta_h) < SPIKE)]
    if len(spikes):
        warnings.append(
            f"there are spikes in ΔH: |ΔH| is above {SPIKE:g} or not finite in {len(spikes)} of "
            f"{len(stretch)} trajectories, most recently in trajectory {spikes[-1]}. The "
            "integrator is unstable, so raise integrator.steps"
        )
    if len(stretch):
        warnings += _fallback_warnings(stretch)
    if len(stretch) < FEWEST:
        return warnings
    creutz = mean(exp_minus_dh(stretch))
    if not (drifting or abs(creutz.value - 1) <= STANDARD_ERRORS * creutz.error + 1e-9):
        warnings.append(
            f"<exp(-ΔH)> is {creutz.value:.3g}, not 1; the run is not in equilibrium, or "
            "solver.tolerance is too loose (see `lattice-mpi check`)"
        )
    acceptance = stretch.columns["accepted"].mean()
    if acceptance < LOW_ACCEPTANCE:
        warnings.append(f"the acceptance is only {acceptance:.2f}; raise integrator.steps")
    return warnings


def _fallback_warnings(stretch: Stretch) -> list[str]:
    found = fallbacks(stretch)
    share = found["share_of_mvm"]
    if (found["trajectories"] / len(stretch) if share is None else share) <= TOLERATED_WASTE:
        return []
    cost = "" if share is None else f", and the abandoned attempts took {share:.0%} of the MVMs"
    return [
        f"the solver stalled and fell back on CG in {found['trajectories']} of {len(stretch)} "
        f'trajectories{cost}; solver.method = "polynomial" or "cg" may be cheaper'
    ]


def drift_warnings(run: Run, cut: Cut) -> list[str]:
    """What the plaquette's history says against the thermalisation that the user stated."""
    if cut.drifts:
        return [
            "the plaquette still drifts, so there are no averages yet; run longer, or choose the "
            "number of trajectories to leave out with --thermalise"
        ]
    if cut.source == "plaquette":
        return [
            f"the plaquette drifts beyond run.thermalise = {run.thermalise}, so the averages leave "
            f"out the first {cut.trajectories} trajectories"
        ] * (run.thermalise is not None)
    if not drifts(History(*run.plaquettes).after(cut.trajectories).values):
        return []
    return [
        f"the plaquette seems to drift after trajectory {cut.trajectories}; look at its history "
        "with --report, and try a later --thermalise"
    ]
