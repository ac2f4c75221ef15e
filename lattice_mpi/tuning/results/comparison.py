"""A real run beside the model's prediction for it. Serial."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice_mpi.statistics.estimates import Estimate, mean, variance
from lattice_mpi.statistics.replicas import estimate
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.data.theory import Theory, splitting_json
from lattice_mpi.tuning.model.model import Model, Prediction

DISAGREEMENT = 2.5  # combined standard errors
COST_SLACK = 0.05  # a smaller relative difference in cost is never a disagreement


@dataclass(frozen=True)
class Comparison:
    """`acceptance`, `var_delta_h` and `cost`, as predicted and as measured."""

    chain: Chain
    predicted: dict[str, Estimate]
    measured: dict[str, Estimate]

    def agrees(self, name: str) -> bool:
        """Whether the two values of a quantity are compatible; never, if one is not a number."""
        predicted, measured = self.predicted[name], self.measured[name]
        reach = DISAGREEMENT * math.hypot(predicted.error, measured.error)
        slack = COST_SLACK * predicted.value if name == "cost" else 0.0
        return math.isfinite(reach) and abs(predicted.value - measured.value) <= max(reach, slack)

    def as_json(self) -> dict[str, Any]:
        """The run's parameters, and both sets of values."""
        has_cost = not math.isnan(self.measured["cost"].value)  # a CSV file need not give it
        return {
            "run": self.chain.name,
            "trajectories": len(self.chain),
            "mass": self.chain.mass,
            **point_json(Point.of(self.chain), self.chain.theory),
            "extents": self.chain.theory.extents and list(self.chain.theory.extents),
            "predicted": estimates_json(self.predicted),
            "measured": estimates_json(self.measured),
            "agrees": self.agrees("acceptance") and (self.agrees("cost") or not has_cost),
        }


def compare(model: Model, chain: Chain) -> Comparison | None:
    """None if the chain has no ΔH, or the model cannot predict it."""
    if chain.integrator is None or "delta_h" not in chain.columns:
        return None
    point = Point.of(chain)
    if not model.covers(point.arrangement):
        return None
    return Comparison(chain, estimates(model.predict_chain(chain)), measured(chain, model.cost))


def estimates(prediction: Prediction) -> dict[str, Estimate]:
    """A prediction that holds every replica, as values with errors."""
    names = ("acceptance", "var_delta_h", "cost")
    return {name: estimate(getattr(prediction, name)) for name in names}


def measured(chain: Chain, cost: str) -> dict[str, Estimate]:
    """What the trajectories show, with the cost in "seconds" or "mvm"."""
    delta_h = chain.columns["delta_h"]
    chances = acceptance_probabilities(delta_h)
    work = chain.columns.get(cost, np.full(len(chain), math.nan))
    rate = max(float(chances.mean()), 1e-12)
    linearised = (work - work.mean() * (chances / rate - 1)) / rate
    return {"acceptance": mean(chances), "var_delta_h": variance(delta_h), "cost": mean(linearised)}


def estimates_json(values: dict[str, Estimate]) -> dict[str, Any]:
    """Each estimate as {"value", "error"}."""
    return {name: value.as_json() for name, value in values.items()}


def point_json(point: Point, theory: Theory) -> dict[str, Any]:
    """A single point's parameters, as a run file has them."""
    integrator = point.integrator
    names = ("steps", "alpha", "scheme", "levels")
    return {
        "mu": list(map(float, point.mu_of(theory.tuned))),
        **{name: list(getattr(integrator, name)) for name in names},
        "tau": point.tau,
        "fermions": list(map(splitting_json, point.fermions(theory))),
    }
