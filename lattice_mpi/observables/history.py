"""A quantity along a Markov chain, and the histories in a run's measurements. Serial.

A function f of means ā has a history too: f(ā) + Σ ∂f/∂a (aᵢ - ā). Its mean is the estimate, and
the Γ-method gives it the right error and autocorrelation time (Wolff, hep-lat/0306017).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lattice_mpi.statistics.estimates import Estimate, autocorrelation_time, mean

# What was measured on one field, by name; and all such records, by trajectory.
Record = Mapping[str, np.ndarray]
Records = Mapping[int, Record]


@dataclass(frozen=True)
class History:
    """`values[i]` belongs to `trajectories[i]`. An empty history has NaN for every estimate."""

    trajectories: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    values: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.trajectories)

    def with_values(self, values: np.ndarray) -> "History":
        """Another quantity on the same trajectories."""
        return History(self.trajectories, values)

    @property
    def mean(self) -> Estimate:
        return mean(self.values)

    @property
    def spacing(self) -> float:
        """The mean number of trajectories from one value to the next."""
        return float(np.diff(self.trajectories).mean()) if len(self) > 1 else math.nan

    @property
    def autocorrelation_time(self) -> Estimate:
        """The integrated time in trajectories: half the spacing if the values are independent."""
        rows = autocorrelation_time(self.values)
        return Estimate(rows.value * self.spacing, rows.error * self.spacing)

    @property
    def independent_samples(self) -> float:
        """How many independent values would give the same error."""
        return len(self) / (2 * autocorrelation_time(self.values).value)


def having(records: Records, *names: str) -> dict[int, Record]:
    """The records in which all these are there and finite, oldest first."""
    return {
        trajectory: record
        for trajectory, record in sorted(records.items())
        if all(name in record and np.isfinite(record[name]).all() for name in names)
    }


def history_of(records: Records, name: str) -> History:
    """One name's values, as an array [measurement, …]."""
    found = having(records, name)
    return History(np.array(list(found), int), np.array([each[name] for each in found.values()]))
