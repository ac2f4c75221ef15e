"""The determinant's sign as a weight in averages. Serial.

The RHMC samples |det D|, so an expectation value is ⟨sign · O⟩ / ⟨sign⟩.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lattice_mpi.analysis.records import SIGN, Records
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.records import total_sign

_LEAST_SIGNIFICANCE = 3.0  # errors by which ⟨sign⟩ must differ from zero, to divide by it


@dataclass(frozen=True)
class Signs:
    """The product of the species' signs, by trajectory; NaN where one could not be found.

    While none is negative, the configurations between them count as positive too.
    """

    known: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, records: Records, after: int = -1) -> "Signs":
        return cls({n: total_sign(record) for n, record in sorted(records.items()) if n > after})

    @property
    def history(self) -> History:
        found = {n: sign for n, sign in self.known.items() if math.isfinite(sign)}
        return History(np.array(list(found), int), np.array(list(found.values())))

    @property
    def negative(self) -> int:
        return sum(sign < 0 for sign in self.known.values())

    @property
    def obstacle(self) -> str | None:
        """Why no average can be had."""
        average = mean(self.history.values)
        if self.negative and abs(average.value) <= _LEAST_SIGNIFICANCE * average.error:
            return f"the determinant's mean sign, {average}, cannot be told from zero; run longer"
        return None

    def weigh(self, history: History) -> History:
        """The part of a history whose signs are known, with these as its weights."""
        signs = np.array([self._at(n) for n in history.trajectories.tolist()])
        kept = np.isfinite(signs)
        weights = signs[kept] if self.negative else None
        return History(history.trajectories[kept], history.values[kept], weights)

    def weigh_records(self, records: Records) -> Records:
        """The same for measurements."""
        signs = {n: self._at(n) for n in records}
        return {
            n: {**record, SIGN: np.array(signs[n])}
            for n, record in records.items()
            if math.isfinite(signs[n])
        }

    def _at(self, trajectory: int) -> float:
        return self.known.get(trajectory, self._unmeasured)

    @cached_property
    def _unmeasured(self) -> float:
        return math.nan if self.negative else 1.0
