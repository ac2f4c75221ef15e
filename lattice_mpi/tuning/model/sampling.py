"""What an independent sample costs at each trajectory length, from long runs. Serial."""

import math
from dataclasses import dataclass
from typing import Any

from lattice_mpi.statistics.estimates import Estimate, autocorrelation_time, mean
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory

LEAST_LENGTH = 50  # autocorrelation times; in a shorter run the estimate is too low
LEAST_TRAJECTORIES = 100
EVIDENCE = 2.5  # standard errors by which another τ must be cheaper


@dataclass(frozen=True)
class IndependentSample:
    """One run's autocorrelation time of the plaquette, and twice that many trajectories' cost."""

    run: str
    tau: float
    trajectories: int
    autocorrelation_time: Estimate
    cost: Estimate

    def as_json(self) -> dict[str, Any]:
        """Its attributes."""
        return {k: v.as_json() if isinstance(v, Estimate) else v for k, v in vars(self).items()}


def independent_samples(
    chains: list[Chain], theory: Theory, mass: float | None, cost: str
) -> list[IndependentSample]:
    """Those of the long runs at this mass on the theory's lattice."""
    found = []
    for chain in chains:
        is_alike = chain.mass == mass and theory.volume_ratio(chain.theory.extents) == 1
        if (
            is_alike
            and len(chain) >= LEAST_TRAJECTORIES
            and {"plaquette", cost} <= {*chain.columns}
        ):
            time, work = autocorrelation_time(chain.columns["plaquette"]), mean(chain.columns[cost])
            if len(chain) >= LEAST_LENGTH * time.value and work.value > 0:
                value = 2 * time.value * work.value
                error = value * math.hypot(time.error / time.value, work.error / work.value)
                sample = chain.name, chain.theory.tau, len(chain), time, Estimate(value, error)
                found.append(IndependentSample(*sample))
    return found


def best_tau(samples: list[IndependentSample], present: float, notes: list[str]) -> float:
    """The `present` τ, unless a run at another is clearly cheaper than every run at it."""
    own = [sample.cost for sample in samples if sample.tau == present]
    for sample in sorted(samples, key=lambda x: x.cost.value + x.cost.error) if own else ():
        gains = [
            (x.value - sample.cost.value) / math.hypot(x.error, sample.cost.error, 1e-30)
            for x in own
        ]
        if min(gains) > EVIDENCE:
            notes.append(
                f"tau = {sample.tau:g} is chosen: an independent plaquette costs {sample.cost} "
                f"there, and {min(own, key=lambda x: x.value)} at tau = {present:g}"
            )
            return sample.tau
    return present
