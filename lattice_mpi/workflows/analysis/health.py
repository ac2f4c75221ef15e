"""Signs that a run has gone wrong, in words. Serial."""

import numpy as np

from lattice_mpi.statistics.estimates import Estimate, mean, thermalisation
from lattice_mpi.storage.reader import Stretch

STANDARD_ERRORS = 4.0
SPIKE = 10.0  # in |ΔH|; a Gaussian ΔH at an acceptance of 0.5 has a width of 1.3
LOW_ACCEPTANCE = 0.5
# Errors estimated from fewer trajectories raise false alarms.
_FEWEST = 20


def exp_minus_dh(stretch: Stretch) -> Estimate:
    """⟨exp(-ΔH)⟩, which is 1 in equilibrium. A ΔH that is not a number counts as infinite."""
    delta_h = np.nan_to_num(stretch.columns["delta_h"], nan=np.inf)
    with np.errstate(over="ignore"):
        return mean(np.exp(-delta_h))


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
    if len(stretch) < _FEWEST:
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


def drift_warnings(trajectories: np.ndarray, plaquettes: np.ndarray) -> list[str]:
    """Whether the plaquette still drifts in trajectories that count as thermalised."""
    drifting = thermalisation(plaquettes) if len(plaquettes) >= _FEWEST else 0
    if not drifting:
        return []
    if drifting > len(plaquettes) / 2:
        return ["the plaquette still drifts; the run is not yet thermalised"]
    return [
        f"the plaquette drifts up to trajectory {trajectories[drifting - 1]}; raise "
        "run.thermalise at least that far"
    ]
