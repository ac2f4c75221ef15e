"""What limits the trust in an ensemble's measurements, in words. Serial."""

import math
from collections.abc import Iterator

import numpy as np

from lattice_mpi.measurements.gap import near_zero
from lattice_mpi.observables.ensemble import Ensemble, SpeciesObservables
from lattice_mpi.observables.flow import FlowHistories, Scale
from lattice_mpi.observables.history import History
from lattice_mpi.observables.plateau import FEWEST_MEASUREMENTS, FEWEST_POINTS, MassFit

MASS_NAMES = {"m_pcac": "m_PCAC", "m_ps": "m_PS", "m_v": "m_V"}
LEAST_M_PS_L = 4.0  # finite-size effects go as exp(-m_PS L), which is then 2%
FEWEST_INDEPENDENT = 10  # with fewer samples, an error is itself uncertain by over a quarter
_FEWEST_CHARGES = 10  # that must share a sector to be called frozen


def measurement_warnings(ensemble: Ensemble) -> list[str]:
    """All warnings on the measurements."""
    extents = ensemble.settings.lattice.extents
    warnings = list(_unusable(ensemble))
    if ensemble.flow is not None:
        warnings += _flow_warnings(ensemble.flow, min(extents))
    for number, species in enumerate(ensemble.fermions, start=1):
        prefix = f"species {number}: " if len(ensemble.fermions) > 1 else ""
        twisted_mass = ensemble.settings.fermions[number - 1].twisted_mass
        own = _species_warnings(species, min(extents[1:]), twisted_mass)
        warnings += [prefix + warning for warning in own]
    return [*warnings, *_too_few(ensemble)]


def frozen_topology(charge: History) -> str | None:
    """The sign that Q does not sample its sectors, if there is one."""
    # Within a sector Q has only quick noise, which its autocorrelation time would take for motion.
    recent = max(_FEWEST_CHARGES, len(charge) // 2)
    if len(charge) >= recent and np.ptp(charge.values[-recent:]) < 0.5:
        sector = round(float(charge.values[-recent:].mean()))
        return f"Q has stayed near {sector} since trajectory {charge.trajectories[-recent]}"
    if len(charge) >= 2 * FEWEST_INDEPENDENT > 2 * charge.independent_samples:
        return (
            f"{len(charge)} measurements of Q are worth {charge.independent_samples:.0f} "
            "independent ones"
        )
    return None


def _unusable(ensemble: Ensemble) -> Iterator[str]:
    faulty = [
        trajectory
        for trajectory, record in ensemble.records.items()
        if record.get("failed") or not all(np.isfinite(each).all() for each in record.values())
    ]
    if faulty:
        yield (
            f"{len(faulty)} of {len(ensemble.records)} measurements failed or are not finite, last "
            f"at trajectory {max(faulty)}; leaving them out may bias the averages. The job's log "
            "has the cause"
        )


def _flow_warnings(flow: FlowHistories, length: int) -> Iterator[str]:
    for name, curve, scale in (("t0", "t²E", flow.energy), ("w0", "t d(t²E)/dt", flow.slope)):
        if not len(scale.flow_time):
            yield _not_reached(name, curve, scale, float(flow.times[-1]))
        elif (radius := math.sqrt(8 * scale.flow_time.values.mean())) > length / 2:
            yield f"{name} feels the box: the flow's radius √(8t) is {radius:.1f}, and L = {length}"
        elif radius < 2:
            yield f"{name} feels the lattice spacing: the flow's radius √(8t) is only {radius:.1f}"
    if sign := frozen_topology(flow.charge):
        yield (
            f"frozen topology: {sign}, so the errors of Q and Q² mean little, and other averages "
            "may be biased; run longer, or on a coarser or larger lattice"
        )


def _not_reached(name: str, curve: str, scale: Scale, end: float) -> str:
    height = f"{curve} is {scale.curve[:, -1].mean():.3g} at t = {end:g}"
    if math.isnan(scale.needed_time):
        return (
            f"no {name}: {height} and has stopped rising, short of {scale.reference:.4g}; the box "
            f"may be too small. measure.{name}_reference sets another reference"
        )
    return (
        f"the flow is too short for {name}: {height}, short of {scale.reference:.4g}; raise "
        f"measure.flow_time beyond about {scale.needed_time:.2g}"
    )


def _species_warnings(
    species: SpeciesObservables, length: int, twisted_mass: float
) -> Iterator[str]:
    for key, fit in species.fits.items():
        if len(fit.effective.points) and not fit.plateau:
            yield f"no plateau for {MASS_NAMES[key]}: {_why_no_plateau(fit)}"
    if (size := species.m_ps.mass.mean.value * length) < LEAST_M_PS_L:
        yield f"m_PS L is {size:.2f}, under {LEAST_M_PS_L:g}; expect finite-size effects"
    if sign := _gap_closes(species.lowest_eigenvalue, twisted_mass):
        yield (
            f"the lowest eigenvalue comes near zero {sign}. Expect spikes in ΔH and slow solves; "
            "a larger mass or volume cures it"
        )


def _why_no_plateau(fit: MassFit) -> str:
    if fit.window is None:
        return "the effective mass has no signal in the window, which must lie between 1 and T/2"
    first, last = fit.window
    slices = f"t = {first}" if first == last else f"t = {first} to {last}"
    if len(fit.mass) < FEWEST_MEASUREMENTS:
        cause = f"it takes {FEWEST_MEASUREMENTS} measurements to tell"
    elif not math.isnan(fit.p_value):
        cause = f"a constant does not fit the given window (p = {fit.p_value:.1g})"
    elif len(fit.effective.times) < FEWEST_POINTS:
        cause = "the lattice or the signal is too short"
    elif last < fit.effective.times[-1]:
        cause = "the given window holds one point"
    else:
        cause = "the effective mass has not levelled off"
    return f"{cause}; the value is from {slices}, and its error leaves out the excited states"


def _gap_closes(eigenvalues: History, twisted_mass: float) -> str | None:
    values = eigenvalues.values
    if not len(values) or not (count := np.count_nonzero(near_zero(values, twisted_mass))):
        return None
    return (
        f"in {count} of {len(values)} measurements, down to {values.min():.2g} at trajectory "
        f"{eigenvalues.trajectories[values.argmin()]} from a median of {np.median(values):.2g}"
    )


def _too_few(ensemble: Ensemble) -> Iterator[str]:
    histories = {name: ensemble.histories[name] for name in ("t0", "w0")}
    for number, species in enumerate(ensemble.fermions, start=1):
        suffix = f" of species {number}" if len(ensemble.fermions) > 1 else ""
        histories |= {MASS_NAMES[key] + suffix: fit.mass for key, fit in species.fits.items()}
    names = [name for name, h in histories.items() if h.independent_samples < FEWEST_INDEPENDENT]
    if names:
        yield (
            f"fewer than {FEWEST_INDEPENDENT} independent samples of {', '.join(names)}: the "
            "errors and autocorrelation times may be too small"
        )
