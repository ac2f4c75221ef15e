"""The paper's four estimates of a run's acceptance rate. Serial."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lattice_mpi.hmc.schedule import step_sizes
from lattice_mpi.settings.model import IntegratorSettings
from lattice_mpi.statistics.estimates import Estimate, mean, squared_deviations, variance
from lattice_mpi.tuning import paper

Columns = Mapping[str, np.ndarray]


def acceptance_estimates(
    columns: Columns, forces: Sequence[str], integrator: IntegratorSettings
) -> dict[str, Estimate | None]:
    """The acceptance as counted, from Var(ΔH), and by the paper's two force methods.

    The force methods are None where |F|² alone does not give δH. A ΔH that is not finite has no
    variance, and is a rejection: the last three estimates hold for the other trajectories' share.
    """
    finite = np.isfinite(columns["delta_h"])
    sound = {name: column[finite] for name, column in columns.items()}
    variances = {"delta_h": variance(sound["delta_h"])}
    if _is_papers_integrator(integrator) and finite.sum() > 1:
        sizes = step_sizes(integrator.scheme, integrator.steps, integrator.tau)
        steps = [sizes[level] for level in integrator.levels]
        with np.errstate(over="ignore", invalid="ignore"):
            spread = paper.var_delta_h(steps, [force_spread(sound, force) for force in forces])
            change = paper.delta_h(steps, [force_change(sound, force) for force in forces])
        variances |= {"forces_1": mean(spread), "forces_2": variance(change)}
    share = mean(finite)
    estimates = dict.fromkeys(("counted", "delta_h", "forces_1", "forces_2"), None)
    rates = {name: creutz_acceptance(value) for name, value in variances.items()}
    return (
        estimates
        | {"counted": mean(columns["accepted"])}
        | {
            name: Estimate(share.value * x.value, math.hypot(x.error, share.error * x.value))
            for name, x in rates.items()
        }
    )


def creutz_acceptance(var_delta_h: Estimate) -> Estimate:
    """`paper.acceptance`, with its error."""
    if var_delta_h.value == 0:
        return Estimate(1.0, 0.0)
    error = paper.acceptance_slope(var_delta_h.value) * var_delta_h.error
    return Estimate(float(paper.acceptance(var_delta_h.value)), error)


def acceptance_probabilities(delta_h: np.ndarray) -> np.ndarray:
    """A series whose mean is the acceptance rate, with half the noise of counting.

    Reversibility gives p(-ΔH) = exp(-ΔH) p(ΔH), so min(1, exp(-ΔH)) can be averaged over the sign
    of ΔH exactly, which leaves 2 / (1 + exp|ΔH|).
    """
    return 1 - np.tanh(np.abs(np.nan_to_num(delta_h, nan=np.inf)) / 2)


def force_spread(columns: Columns, force: str) -> np.ndarray:
    """The series whose mean is the paper's Var(|F|²), taken over every force evaluation."""
    return columns[f"{force}_var"] + squared_deviations(columns[f"{force}_mean"])


def force_change(columns: Columns, bracket: str) -> np.ndarray:
    """A bracket at each trajectory's end, less its value at the start."""
    return columns[f"{bracket}_end"] - columns[f"{bracket}_start"]


def _is_papers_integrator(integrator: IntegratorSettings) -> bool:
    """Whether it is Omelyan's at α = 1/6, with a level for each term."""
    return (
        set(integrator.scheme) == {"omelyan"}
        and all(map(paper.is_paper_alpha, integrator.alpha))
        and len(set(integrator.levels)) == len(integrator.levels)
    )
