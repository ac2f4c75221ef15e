"""Signs that a run has gone wrong, in words. Serial."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_mpi.hmc.record import method_column
from lattice_mpi.settings.model import METHODS
from lattice_mpi.statistics.drift import drifts
from lattice_mpi.statistics.estimates import Estimate, mean, thermalisation
from lattice_mpi.storage.reader import Run, Stretch

STANDARD_ERRORS = 4.0
SPIKE = 10.0  # in |ΔH|; a Gaussian ΔH at an acceptance of 0.5 has a width of 1.3
LOW_ACCEPTANCE = 0.5
# The share of the MVMs that abandoned solves may take; or, where that was not recorded, the share
# of trajectories that may have one.
TOLERATED_WASTE = 0.05
# Errors estimated from fewer trajectories raise false alarms.
FEWEST = 20


def exp_minus_dh(stretch: Stretch) -> Estimate:
    """⟨exp(-ΔH)⟩, which is 1 in equilibrium. A ΔH that is not finite was rejected, and gives 0."""
    delta_h = stretch.columns["delta_h"]
    with np.errstate(over="ignore"):
        return mean(np.exp(-np.where(np.isfinite(delta_h), delta_h, np.inf)))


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
    checks = run.checks

    def largest(name: str) -> float | None:
        values = np.abs([check[name] for check in checks.values() if name in check])
        return float(values.max()) if values.size and np.isfinite(values).all() else None

    return {
        "checks": len(checks),
        "failed": [number for number, check in checks.items() if not check.get("passed", False)],
        "delta_h": largest("delta_h"),
        "link": largest("link"),
    }


def reversibility_warnings(run: Run) -> list[str]:
    """Whether a check of the run's own has failed."""
    failed = reversibility(run)["failed"]
    if not failed:
        return []
    return [
        f"{len(failed)} of {len(run.checks)} reversibility checks failed, last at trajectory "
        f"{failed[-1]}, so the ensemble may be biased; lower solver.tolerance and any in "
        "solver.forces, and see `lattice-mpi check`"
    ]


def shared_stream_warnings(runs: Sequence[Run]) -> list[str]:
    """Whether some of these runs draw the same random numbers."""
    folders: dict[int, list[str]] = {}
    for run in runs:
        folders.setdefault(run.stream, []).append(run.folder.name)
    return [
        f"{', '.join(names)} draw the same random numbers, so their errors are not independent; "
        "give each run its own run.seed"
        for names in folders.values()
        if len(names) > 1
    ]


def stretch_warnings(stretch: Stretch) -> list[str]:
    """What is amiss in the thermalised trajectories of one stretch."""
    warnings = []
    numbers, delta_h = stretch.columns["trajectory"], stretch.columns["delta_h"]
    spikes = numbers[~(np.abs(delta_h) < SPIKE)]
    if len(spikes):
        warnings.append(
            f"spikes in ΔH: |ΔH| is over {SPIKE:g} or not finite in {len(spikes)} of "
            f"{len(stretch)} trajectories, last in {spikes[-1]}; the integrator is unstable, so "
            "raise integrator.steps"
        )
    if len(stretch):
        warnings += _fallback_warnings(stretch)
    if len(stretch) < FEWEST:
        return warnings
    creutz = exp_minus_dh(stretch)
    if not abs(creutz.value - 1) <= STANDARD_ERRORS * creutz.error + 1e-9:
        warnings.append(
            f"<exp(-ΔH)> is {creutz}, not 1; the run is not in equilibrium, or solver.tolerance "
            "is too loose (see `lattice-mpi check`)"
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
        f"the solver fell back on CG in {found['trajectories']} of {len(stretch)} trajectories"
        f'{cost}; solver.method = "polynomial" or "cg" may be cheaper'
    ]


def drift_warnings(trajectories: np.ndarray, plaquettes: np.ndarray) -> list[str]:
    """Whether the plaquette still drifts in trajectories that count as thermalised."""
    if len(plaquettes) < FEWEST or not drifts(plaquettes):
        return []
    drifting = thermalisation(plaquettes)
    if not 0 < drifting <= len(plaquettes) / 2:
        return ["the plaquette still drifts; the run is not yet thermalised"]
    return [
        f"the plaquette drifts up to trajectory {trajectories[drifting - 1]}; raise "
        "run.thermalise at least that far"
    ]
