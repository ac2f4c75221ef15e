"""An ensemble's measurements in JSON's types, under the keys of docs/status.md. Serial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lattice_mpi.analysis.ensemble import Ensemble, SpeciesObservables
from lattice_mpi.analysis.masses import MassFit
from lattice_mpi.statistics.estimates import Estimate, finite_or_none
from lattice_mpi.statistics.history import History

Json = dict[str, Any]


@dataclass(frozen=True)
class Cost:
    """What one trajectory takes, with its share of the measurements."""

    seconds: float = math.nan
    mvm: float = math.nan


def summary(ensemble: Ensemble, cost: Cost) -> Json:
    """The value of `measured` in `status`. Its shape does not depend on what was measured."""
    flow = ensemble.flow
    result = _described(ensemble.histories, cost)
    result["t0"]["reference"] = flow and flow.energy.reference
    result["w0"]["reference"] = flow and flow.slope.reference
    return {
        "count": len(ensemble.records),
        "flow_time": flow and flow.charge_time,
        **result,
        "frozen_topology": bool(ensemble.frozen_topology),
        "polyakov": {
            name: _described(parts, cost) | {"frozen": bool(ensemble.frozen_centre[name])}
            for name, parts in ensemble.polyakov.items()
        },
        "fermions": [_species(species, ensemble, cost) for species in ensemble.fermions],
        "mixed": [
            {"species": [first + 1, second + 1], **_mesons(mesons, ensemble, cost)}
            for (first, second), mesons in ensemble.mixed.items()
        ],
        "observables": {name: _estimates(history) for name, history in ensemble.users.items()},
    }


def sign_summary(ensemble: Ensemble) -> Json | None:
    """The value of `determinant_sign`; None where no species' can be negative."""
    if not ensemble.settings.signed_species:
        return None
    history = ensemble.weights.sign_history
    return history.mean.as_json() | {"count": len(history), "negative": ensemble.weights.negative}


def factor_summary(ensemble: Ensemble) -> Json | None:
    """The value of `reweighting`; None where the averages need no factor."""
    weights = ensemble.weights
    if not (weights.factors or ensemble.settings.has_factors):
        return None
    values = weights.factor_history.values
    return {
        "count": len(values),
        "spread": float(values.std(ddof=1)) if len(values) > 1 else None,
        "effective_share": finite_or_none(weights.effective_share),
    }


def sampling(autocorrelation_time: Estimate, cost: Cost) -> Json:
    """The time, and the cost of one independent sample: that of 2τ trajectories."""
    costs = {name: autocorrelation_time.times(2 * x).as_json() for name, x in vars(cost).items()}
    return {"autocorrelation_time": autocorrelation_time.as_json(), "sample_cost": costs}


def _described(histories: Mapping[str, History], cost: Cost) -> Json:
    return {
        name: {
            **history.mean.as_json(),
            **sampling(history.autocorrelation_time, cost),
            "count": len(history),
            "independent_samples": finite_or_none(history.independent_samples),
        }
        for name, history in histories.items()
    }


def _estimates(history: History) -> Json | list[Json]:
    if history.values.ndim == 1:
        return history.mean.as_json()
    return [history.with_values(column).mean.as_json() for column in history.values.T]


def _mesons(mesons: SpeciesObservables, ensemble: Ensemble, cost: Cost) -> Json:
    result = _described(mesons.histories, cost)
    for name, fit in mesons.fits.items():
        result[name] |= _fit(fit)
    return result | {"m_ps_l": ensemble.box_size(mesons).as_json()}


def _species(species: SpeciesObservables, ensemble: Ensemble, cost: Cost) -> Json:
    result = _mesons(species, ensemble, cost)
    lowest, highest = (species.histories[f"{x}_eigenvalue"].values for x in ("lowest", "highest"))
    result["lowest_eigenvalue"]["least"] = float(lowest.min()) if lowest.size else None
    result["highest_eigenvalue"]["greatest"] = float(highest.max()) if highest.size else None
    return result


def _fit(fit: MassFit) -> Json:
    points = zip(fit.effective.times.tolist(), fit.effective.estimates, strict=True)
    effective = [{"t": t, **estimate.as_json()} for t, estimate in points]
    return {
        "plateau": bool(len(fit.mass)),
        "smeared": fit.is_smeared,
        "window": fit.window and list(fit.window),
        "p_value": finite_or_none(fit.p_value),
        "effective": effective,
        "last_effective": effective[-1] if effective else None,
    }
