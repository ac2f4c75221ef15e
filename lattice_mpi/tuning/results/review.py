"""What limits a model, whichever point it is asked about. Serial."""

from lattice_mpi.statistics.fits import SIGNIFICANCE
from lattice_mpi.tuning.model.energy import CorrelatedEnergy
from lattice_mpi.tuning.model.model import Model


def data_warnings(model: Model) -> list[str]:
    """What the data could not give, and which fits are poor."""
    chains, found = [run.chain for run in model.runs], list[str]()
    if model.critical and model.family != "rescaled":
        found += model.critical.warnings
    if isinstance(model.energy, CorrelatedEnergy):
        if not any(chain.has("start", "end") for chain in chains):
            found.append(
                "without trajectories' _start and _end columns the correlations are unknown, "
                "and Var(ΔH) may be too large by a factor of 2"
            )
        if all(chain.is_probe for chain in chains):
            found.append(
                "a probe cannot measure the higher orders, so their size is assumed from "
                "SU(2); add a short run near the steps that you mean to use"
            )
        elif model.energy.higher_orders is None:
            found.append(
                "without trajectories' delta_h and steps the higher orders are left out, and "
                "the prediction is too hopeful at large steps"
            )
    for name, (form, fit) in model.fits.items():
        if fit.p_value < (SIGNIFICANCE if model.family != "default" else 1e-3) and not fit.scatter:
            found.append(
                f"{name}: the {form} fit fails its χ² test "
                f"(χ² = {fit.chi2:.1f} for {fit.dof:.0f} degrees of freedom)"
            )
    if not model.can_share_levels and not all(chain.has_own_levels for chain in chains):
        found.append(
            "forces that share a level add their product to δH, and only run.brackets measures it"
        )
    workers = {
        (int(chain.columns["ranks"][-1]), int(chain.columns["threads"][-1]))
        for chain in chains
        if "ranks" in chain.columns
    }
    if model.cost == "seconds" and len(workers) > 1:
        found.append("the runs differ in ranks or threads; their seconds are averaged")
    return found
