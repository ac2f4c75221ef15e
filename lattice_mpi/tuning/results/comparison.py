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
from lattice_mpi.tuning.results.verdict import Verdict, combined, verdict


@dataclass(frozen=True)
class Comparison:
    """`acceptance`, `var_delta_h` and `cost`, as predicted and as measured."""

    chain: Chain
    predicted: dict[str, Estimate]
    measured: dict[str, Estimate]

    @property
    def verdict(self) -> Verdict:
        """On the acceptance and the cost. A CSV file need not give the second."""
        names = ["acceptance"] + ["cost"] * (not math.isnan(self.measured["cost"].value))
        return combined(
            verdict(self.predicted[x], self.measured[x], len(self.chain), x == "cost")
            for x in names
        )

    def as_json(self) -> dict[str, Any]:
        """The run's parameters, and both sets of values."""
        return {
            "run": self.chain.name,
            "trajectories": len(self.chain),
            "mass": self.chain.mass,
            **point_json(Point.of(self.chain), self.chain.theory),
            "extents": self.chain.theory.extents and list(self.chain.theory.extents),
            "predicted": estimates_json(self.predicted),
            "measured": estimates_json(self.measured),
            "verdict": self.verdict,
            "agrees": self.verdict == "agrees",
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
    found = {name: estimate(getattr(prediction, name)) for name in names}
    return found | {"cost": meaningful(found["cost"])}


def meaningful(positive: Estimate) -> Estimate:
    """A cost or a ratio of costs, unless it is lost in its error."""
    if positive.error < positive.value:
        return positive
    return Estimate.unknown("the data leave open whether anything is accepted there")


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
