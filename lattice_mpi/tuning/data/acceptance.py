"""The paper's four estimates of a run's acceptance rate. Serial, and imports numpy alone."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lattice_mpi.settings.model import PAPER_ALPHA, IntegratorSettings
from lattice_mpi.statistics.estimates import Estimate, mean, squared_deviations, variance

Columns = Mapping[str, np.ndarray]


def acceptance_estimates(
    columns: Columns, forces: Sequence[str], integrator: IntegratorSettings
) -> dict[str, Estimate | None]:
    """The acceptance as counted, from Var(ΔH), and by the paper's two force methods.

    The force methods are None where |F|² alone does not give δH.
    """
    estimates: dict[str, Estimate | None] = {
        "counted": mean(columns["accepted"]),
        "delta_h": creutz_acceptance(variance(columns["delta_h"])),
        "forces_1": None,
        "forces_2": None,
    }
    weights = _force_weights(forces, integrator)
    if weights is None or len(columns["delta_h"]) < 2:
        return estimates
    with np.errstate(over="ignore", invalid="ignore"):
        spread = sum(2 * w**2 * force_spread(columns, force) for force, w in weights.items())
        change = sum(w * force_change(columns, force) for force, w in weights.items())
    estimates["forces_1"] = creutz_acceptance(mean(spread))
    estimates["forces_2"] = creutz_acceptance(variance(change))
    return estimates


def creutz_acceptance(var_delta_h: Estimate) -> Estimate:
    """Creutz's estimate of the acceptance rate; reliable above about 0.7."""
    if var_delta_h.value == 0:
        return Estimate(1.0, 0.0)
    argument = math.sqrt(var_delta_h.value / 8)
    slope = math.exp(-var_delta_h.value / 8) / (8 * math.sqrt(math.pi) * argument)
    return Estimate(math.erfc(argument), slope * var_delta_h.error)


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


def is_paper_alpha(alpha: float) -> bool:
    """Whether α is 1/6, to the digits that people type."""
    return abs(alpha - PAPER_ALPHA) < 5e-5


def _force_weights(
    forces: Sequence[str], integrator: IntegratorSettings
) -> dict[str, float] | None:
    """Each |F|²'s coefficient in δH; None unless it is the paper's integrator, a term a level."""
    if (
        set(integrator.scheme) != {"omelyan"}
        or not all(map(is_paper_alpha, integrator.alpha))
        or len(set(integrator.levels)) < len(forces)
    ):
        return None
    step_sizes = 2 * integrator.tau / np.cumprod(2.0 * np.array(integrator.steps))
    return {
        force: float(step_sizes[level]) ** 2 / 72
        for force, level in zip(forces, integrator.levels, strict=True)
    }
