"""What limits the trust in an ensemble's measurements, in words. Serial."""

import math
from collections.abc import Iterator

import numpy as np

from lattice_mpi.analysis.ensemble import Ensemble, SpeciesObservables
from lattice_mpi.analysis.flow import FlowHistories
from lattice_mpi.measurements.gap import near_zero
from lattice_mpi.statistics.history import History
from lattice_mpi.statistics.places import shown_place

MASS_NAMES = {"m_pcac": "m_PCAC", "m_ps": "m_PS", "m_v": "m_V", "m_s": "m_S", "m_av": "m_AV"}
_EXPECTED = ("m_pcac", "m_ps", "m_v")  # the others are too noisy to be missed
LEAST_M_PS_L = 4.0  # finite-size effects go as exp(-m_PS L), which is then 2%
_LEAST_EFFECTIVE_SHARE = 0.5  # the factors then vary by as much as their mean


def measurement_warnings(ensemble: Ensemble) -> list[str]:
    """All warnings on the measurements."""
    warnings = [*_unusable(ensemble), *_sign_warnings(ensemble), *_factor_warnings(ensemble)]
    if ensemble.flow is not None:
        warnings += _flow_warnings(ensemble.flow, ensemble.shortest_extent)
        if len(ensemble.flow.w0) and not len(xi := ensemble.histories["xi"]) and xi.reason:
            warnings.append(f"there is no ξ, t0 or w0: {xi.reason}")
    if ensemble.frozen_topology:
        warnings.append(
            f"the topology is frozen: {ensemble.frozen_topology}. So Q and Q² have no errors, and "
            "other averages may be biased; run longer, or use a coarser or larger lattice"
        )
    for number, species in enumerate(ensemble.fermions, start=1):
        prefix = f"species {number}: " if len(ensemble.fermions) > 1 else ""
        twisted_mass = ensemble.settings.fermions[number - 1].protecting_twist
        own = _species_warnings(species, ensemble.box_size(species).value, twisted_mass)
        warnings += [prefix + warning for warning in own]
    return warnings


def _unusable(ensemble: Ensemble) -> Iterator[str]:
    faulty = [
        trajectory
        for trajectory, record in ensemble.records.items()
        if record.get("failed") or not all(np.isfinite(each).all() for each in record.values())
    ]
    if faulty:
        yield (
            f"{len(faulty)} of {len(ensemble.records)} measurements failed or are not finite, most "
            f"recently at {shown_place(max(faulty))}. They are left out, which may bias the "
            "averages; the job's log gives the cause"
        )


def _sign_warnings(ensemble: Ensemble) -> Iterator[str]:
    signs = ensemble.weights
    if unknown := len(signs.signs) - len(signs.sign_history):
        yield f"the determinant's sign is unknown on {unknown} configurations, which are left out"
    if signs.negative:
        yield (
            f"the determinant is negative on {signs.negative} of {len(signs.sign_history)} "
            "configurations. The averages are reweighted with its sign, and include only the "
            "configurations on which that sign was computed"
        )


def _factor_warnings(ensemble: Ensemble) -> Iterator[str]:
    weights = ensemble.weights
    if unknown := len(weights.factors) - len(weights.factor_history):
        yield f"the reweighting factor is unknown on {unknown} configurations, which are left out"
    if weights.effective_share < _LEAST_EFFECTIVE_SHARE:
        yield (
            f"the reweighting factors leave only {weights.effective_share:.0%} of the statistics, "
            "and the errors may be too small. Raise measure.reweighting_hits; if that does not "
            "help, lower the regulator's mu or the rational function's error"
        )


def _flow_warnings(flow: FlowHistories, length: float) -> Iterator[str]:
    for name, scale in (("t0", flow.energy), ("w0", flow.slope)):
        if not len(scale.flow_time):
            yield str(scale.flow_time.reason)
        elif (radius := math.sqrt(8 * scale.flow_time.values.mean())) > length / 2:
            yield (
                f"{name} may have large finite-volume effects, because the flow's smoothing radius "
                f"√(8t) = {radius:.1f} is more than half of the shortest extent, {length}"
            )
        elif radius < 2:
            yield (
                f"{name} may have large cutoff effects, because the flow's smoothing radius √(8t) "
                f"is only {radius:.1f} lattice spacings"
            )


def _species_warnings(
    species: SpeciesObservables, size: float, twisted_mass: float
) -> Iterator[str]:
    for key, fit in species.fits.items():
        if key in _EXPECTED and len(fit.effective.points) and not len(fit.mass):
            yield f"there is no {MASS_NAMES[key]}: {fit.mass.reason}"
    if (
        len(species.fits["m_ps"].mass)
        and len(species.fits["m_pcac"].mass)
        and not len(f_ps := species.histories["f_ps"])
    ):
        yield f"there is no f_PS: {f_ps.reason}"
    if size < LEAST_M_PS_L:
        yield f"m_PS L is {size:.2f}, which is below {LEAST_M_PS_L:g}; expect finite-size effects"
    if sign := _gap_closes(species.histories["lowest_eigenvalue"], twisted_mass):
        yield (
            f"the lowest eigenvalue comes near zero {sign}. Expect spikes in ΔH and slow solves; "
            "a larger mass or volume cures it"
        )


def _gap_closes(eigenvalues: History, twisted_mass: float) -> str | None:
    values = eigenvalues.values
    if not len(values) or not (count := np.count_nonzero(near_zero(values, twisted_mass))):
        return None
    return (
        f"in {count} of {len(values)} measurements, down to {values.min():.2g} at "
        f"{shown_place(eigenvalues.trajectories[values.argmin()])} from a median of "
        f"{np.median(values):.2g}"
    )
