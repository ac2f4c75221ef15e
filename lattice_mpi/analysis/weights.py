"""The weights of configurations in averages: determinants' signs, and reweighting factors. Serial.

An expectation value is ⟨w O⟩ / ⟨w⟩, where w is the true weight over the sampled one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lattice_mpi.analysis.records import WEIGHT, Records
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.statistics.history import FEWEST_INDEPENDENT, History
from lattice_mpi.storage.records import Factor, total_factor, total_sign
from lattice_mpi.storage.schedule import USUAL_INTERVAL

_LEAST_SIGNIFICANCE = 3.0  # errors by which ⟨w⟩ must differ from zero, to divide by it


def _history(known: Mapping[int, float]) -> History:
    found = {n: value for n, value in sorted(known.items()) if math.isfinite(value)}
    return History(np.array(list(found), int), np.array(list(found.values())))


@dataclass(frozen=True)
class Weights:
    """By trajectory, the products over the species; NaN where one could not be found.

    While no sign is negative, the configurations between them count as positive too. One without a
    factor is left out if `is_regulated`, or if its neighbours needed one.
    """

    signs: Mapping[int, float] = field(default_factory=dict)
    factors: Mapping[int, Factor] = field(default_factory=dict)
    is_regulated: bool = False

    @classmethod
    def of(cls, records: Records, after: int = -1) -> "Weights":
        later = {n: record for n, record in sorted(records.items()) if n > after}
        factors = {n: factor for n, x in later.items() if (factor := total_factor(x))}
        return cls({n: total_sign(record) for n, record in later.items()}, factors)

    @property
    def sign_history(self) -> History:
        return _history(self.signs)

    @property
    def negative(self) -> int:
        return sum(sign < 0 for sign in self.signs.values())

    @cached_property
    def normalised(self) -> dict[int, float]:
        """The factors over their mean. Each rational function has its own, so it needs its own."""
        logarithms, functions = np.array(list(self.factors.values())).reshape(-1, 2).T
        values = np.full(len(logarithms), math.nan)
        for function in np.unique(functions[np.isfinite(logarithms)]):
            own = (functions == function) & np.isfinite(logarithms)
            values[own] = np.exp(logarithms[own] - logarithms[own].max())
            values[own] /= values[own].mean()
        return dict(zip(self.factors, values.tolist(), strict=True))

    @property
    def factor_history(self) -> History:
        return _history(self.normalised)

    @property
    def effective_share(self) -> float:
        """⟨w⟩² / ⟨w²⟩: the share of the configurations that the factors leave of their worth."""
        values = self.factor_history.values
        return 1 / float(np.mean(values**2)) if len(values) else math.nan

    @property
    def obstacle(self) -> str | None:
        """Why no average can be had."""
        average, count = mean(self.sign_history.values), len(self.factor_history)
        if self.negative and abs(average.value) <= _LEAST_SIGNIFICANCE * average.error:
            return f"the determinant's mean sign, {average}, cannot be told from zero; run longer"
        if self.is_regulated and not count:
            return "no reweighting factor has been measured after thermalisation; run longer"
        if (worth := count * self.effective_share) < min(FEWEST_INDEPENDENT, count / 2):
            return (
                f"the reweighting factors vary so much that {count} configurations are worth "
                f"{worth:.1f}; run longer, or sample a weight that is closer to the true one"
            )
        return None

    def weigh(self, history: History) -> History:
        """The part of a history whose weights are known, with these."""
        weights = np.array([self._at(n) for n in history.trajectories.tolist()])
        kept = np.isfinite(weights)
        own = weights[kept] if self.negative or self.factors else None
        return History(history.trajectories[kept], history.values[kept], own)

    def weigh_records(self, records: Records) -> Records:
        """The same for measurements."""
        weights = {n: self._at(n) for n in records}
        return {
            n: {**record, WEIGHT: np.array(weights[n])}
            for n, record in records.items()
            if math.isfinite(weights[n])
        }

    def _at(self, trajectory: int) -> float:
        sign = self.signs.get(trajectory, self._unmeasured_sign)
        if trajectory in self.factors:
            return sign * self.normalised[trajectory]
        return math.nan if self.is_regulated or trajectory in self._near_factors else sign

    @cached_property
    def _unmeasured_sign(self) -> float:
        return math.nan if self.negative else 1.0

    @cached_property
    def _near_factors(self) -> set[int]:
        return {
            n + step for n in self.factors for step in range(1 - USUAL_INTERVAL, USUAL_INTERVAL)
        }
