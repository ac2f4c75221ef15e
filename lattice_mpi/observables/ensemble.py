"""All that an ensemble's measurements give. Serial. What was not measured has an empty history."""

import math
from dataclasses import dataclass

import numpy as np

from lattice_mpi.observables.flow import FlowHistories, analyse_flow, default_reference
from lattice_mpi.observables.history import History, Records, having, history_of
from lattice_mpi.observables.mesons import meson_mass, pcac_mass, with_exact_derivative
from lattice_mpi.observables.plateau import EffectiveMass, MassFit, Window, fit_mass
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.model import Settings
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.storage.reader import Run

DIRECTIONS = "txyz"
_UNMEASURED = MassFit(EffectiveMass(np.empty(0), History()), History())


@dataclass(frozen=True)
class SpeciesObservables:
    """What was measured with one species' Dirac operator."""

    m_pcac: MassFit
    m_ps: MassFit
    m_v: MassFit
    lowest_eigenvalue: History
    highest_eigenvalue: History
    smeared_plaquette: History

    @property
    def fits(self) -> dict[str, MassFit]:
        return {"m_pcac": self.m_pcac, "m_ps": self.m_ps, "m_v": self.m_v}

    @property
    def histories(self) -> dict[str, History]:
        """Every number, under its key in `status`."""
        return {name: fit.mass for name, fit in self.fits.items()} | {
            "m_pcac_corrected": with_exact_derivative(self.m_pcac.mass, self.m_ps.mass),
            "lowest_eigenvalue": self.lowest_eigenvalue,
            "highest_eigenvalue": self.highest_eigenvalue,
            "smeared_plaquette": self.smeared_plaquette,
        }


@dataclass(frozen=True)
class Ensemble:
    """The analysis of some records of one Markov chain."""

    settings: Settings
    records: Records
    flow: FlowHistories | None
    fermions: tuple[SpeciesObservables, ...]

    @property
    def histories(self) -> dict[str, History]:
        """The numbers of the gauge field but for the Polyakov loops, under their keys."""
        flow = self.flow
        return {
            "t0": flow.t0 if flow else History(),
            "w0": flow.w0 if flow else History(),
            "q": flow.charge if flow else History(),
            "q_squared": flow.charge_squared if flow else History(),
            "rectangle": history_of(self.records, "rectangle"),
        }

    @property
    def polyakov(self) -> dict[str, dict[str, History]]:
        """For each direction, the parts "re" and "im" of the mean loop, and its modulus "abs"."""
        measured = history_of(self.records, "polyakov")
        loops = measured.values.reshape(len(measured), len(DIRECTIONS), 2).transpose(1, 2, 0)
        return {
            direction: {
                "re": measured.with_values(real),
                "im": measured.with_values(imaginary),
                "abs": measured.with_values(np.hypot(real, imaginary)),
            }
            for direction, (real, imaginary) in zip(DIRECTIONS, loops, strict=True)
        }


def analyse(records: Records, settings: Settings) -> Ensemble:
    """Analyse thermalised records, with the references and the window of `settings.measure`."""
    options = settings.measure or MeasureSettings()
    usual = default_reference(settings.lattice.gauge_group)
    return Ensemble(
        settings,
        records,
        analyse_flow(records, options.t0_reference or usual, options.w0_reference or usual),
        tuple(
            _species(records, f"fermions/{place}/", options.fit_window)
            for place in range(len(settings.fermions))
        ),
    )


def thermalised_records(run: Run) -> Records:
    """A run's measurements after its first `run.thermalise` trajectories."""
    return {n: record for n, record in run.measurements.items() if n > (run.thermalise or 0)}


def pcac_masses(run: Run) -> list[Estimate]:
    """Each species' m_PCAC; NaN where it was not measured.

    Where there is no plateau, the error includes the last change of the effective mass.
    """
    estimates = []
    for species in analyse(thermalised_records(run), run.settings).fermions:
        fit, estimate = species.m_pcac, species.m_pcac.mass.mean
        if not fit.plateau:
            values = fit.effective.values
            drift = values[-1] - values[-2] if len(values) > 1 else math.nan
            estimate = Estimate(estimate.value, math.hypot(estimate.error, drift))
        estimates.append(estimate)
    return estimates


def _species(records: Records, prefix: str, window: Window | None) -> SpeciesObservables:
    pseudoscalar = having(records, f"{prefix}c_pp", f"{prefix}c_ap")
    c_pp, c_ap = (history_of(pseudoscalar, prefix + name) for name in ("c_pp", "c_ap"))
    c_v = history_of(records, f"{prefix}c_v")
    return SpeciesObservables(
        m_pcac=fit_mass(pcac_mass(c_ap, c_pp), window) if len(c_pp) else _UNMEASURED,
        m_ps=fit_mass(meson_mass(c_pp), window) if len(c_pp) else _UNMEASURED,
        m_v=fit_mass(meson_mass(c_v), window) if len(c_v) else _UNMEASURED,
        lowest_eigenvalue=history_of(records, f"{prefix}lowest_eigenvalue"),
        highest_eigenvalue=history_of(records, f"{prefix}highest_eigenvalue"),
        smeared_plaquette=history_of(records, f"{prefix}smeared_plaquette"),
    )
