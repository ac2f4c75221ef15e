"""An ensemble's measurements in JSON's types, under the keys of docs/status.md. Serial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lattice_mpi.observables.diagnosis import frozen_topology
from lattice_mpi.observables.ensemble import Ensemble, SpeciesObservables
from lattice_mpi.observables.history import History
from lattice_mpi.observables.plateau import MassFit
from lattice_mpi.statistics.estimates import Estimate

Json = dict[str, Any]

_UNKNOWN = Estimate(math.nan, math.nan)


@dataclass(frozen=True)
class Cost:
    """What one trajectory takes, with its share of the measurements."""

    seconds: float = math.nan
    mvm: float = math.nan


def summary(ensemble: Ensemble, cost: Cost) -> Json:
    """The value of `measured` in `status`. Its shape does not depend on what was measured."""
    flow, length = ensemble.flow, min(ensemble.settings.lattice.extents[1:])
    frozen = bool(flow and frozen_topology(flow.charge))
    result = _described(ensemble.histories, cost)
    for name in ("q", "q_squared") if frozen else ():
        result[name] |= sampling(_UNKNOWN, cost) | {"independent_samples": None}
    result["t0"]["reference"] = flow and flow.energy.reference
    result["w0"]["reference"] = flow and flow.slope.reference
    return {
        "count": len(ensemble.records),
        "flow_time": flow and float(flow.times[-1]),
        **result,
        "frozen_topology": frozen,
        "polyakov": {name: _described(parts, cost) for name, parts in ensemble.polyakov.items()},
        "fermions": [_species(species, length, cost) for species in ensemble.fermions],
    }


def sampling(autocorrelation_time: Estimate, cost: Cost) -> Json:
    """The time, and the cost of one independent sample: that of 2τ trajectories."""

    def times(factor: float) -> Json:
        value, error = autocorrelation_time.value, autocorrelation_time.error
        return Estimate(factor * value, factor * error).as_json()

    return {
        "autocorrelation_time": autocorrelation_time.as_json(),
        "sample_cost": {"seconds": times(2 * cost.seconds), "mvm": times(2 * cost.mvm)},
    }


def _described(histories: Mapping[str, History], cost: Cost) -> Json:
    return {
        name: {
            **history.mean.as_json(),
            **sampling(history.autocorrelation_time, cost),
            "count": len(history),
            "independent_samples": _number(history.independent_samples),
        }
        for name, history in histories.items()
    }


def _species(species: SpeciesObservables, length: int, cost: Cost) -> Json:
    result = _described(species.histories, cost)
    for name, fit in species.fits.items():
        result[name] |= _fit(fit)
    lowest, highest = species.lowest_eigenvalue.values, species.highest_eigenvalue.values
    result["lowest_eigenvalue"]["least"] = float(lowest.min()) if lowest.size else None
    result["highest_eigenvalue"]["greatest"] = float(highest.max()) if highest.size else None
    m_ps = species.m_ps.mass.mean
    return result | {"m_ps_l": Estimate(length * m_ps.value, length * m_ps.error).as_json()}


def _fit(fit: MassFit) -> Json:
    effective = fit.effective
    points = zip(effective.times.tolist(), effective.values, effective.errors, strict=True)
    return {
        "plateau": fit.plateau,
        "window": fit.window and list(fit.window),
        "p_value": _number(fit.p_value),
        "effective": [{"t": t, **Estimate(value, error).as_json()} for t, value, error in points],
    }


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
