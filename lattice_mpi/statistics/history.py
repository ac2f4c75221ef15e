"""A quantity along a Markov chain, with only those errors that the chain can vouch for. Serial.

A function f of means ā has a history too: f(ā) + Σ ∂f/∂a (aᵢ - ā). Its mean is the estimate, and
the Γ-method gives it the right error and autocorrelation time (Wolff, hep-lat/0306017).
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lattice_mpi.statistics.autocorrelation import Autocorrelation, gamma_method
from lattice_mpi.statistics.estimates import Estimate

# However slow a chain is, the Γ-method finds about five independent samples in it. With twice that
# many, the error is itself uncertain by a quarter.
FEWEST_INDEPENDENT = 10
_ROUNDING = 1e-13  # the relative spread of values that are all the same


@dataclass(frozen=True)
class History:
    """`values[i]` belongs to `trajectories[i]`.

    Attributes
    ----------
    weights
        Each configuration's weight in averages; None if all are 1.
    systematic
        A part of the mean's error that the values' fluctuations do not show.
    reason
        Why it is empty, or why its fluctuations are known to give no error.
    """

    trajectories: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    weights: np.ndarray | None = None
    systematic: float = 0.0
    reason: str | None = None

    def __len__(self) -> int:
        return len(self.trajectories)

    def with_values(self, values: np.ndarray) -> "History":
        """Another quantity on the same configurations."""
        return replace(self, values=values, systematic=0.0)

    def after(self, trajectory: int) -> "History":
        """The part that comes after a trajectory."""
        return self.part(self.trajectories > trajectory)

    def part(self, kept: np.ndarray) -> "History":
        weights = None if self.weights is None else self.weights[kept]
        return replace(
            self, trajectories=self.trajectories[kept], values=self.values[kept], weights=weights
        )

    @property
    def reweighted(self) -> "History":
        """The history of ⟨weight · value⟩ / ⟨weight⟩. Functions of means must start from it."""
        if self.weights is None or not len(self):
            return self
        if not (average := self.weights.mean()):
            return History(reason="the determinant's signs cancel")
        shares = (self.weights / average).reshape(-1, *[1] * (self.values.ndim - 1))
        centre = (shares * self.values).mean(axis=0)
        return replace(self, values=centre + shares * (self.values - centre), weights=None)

    @property
    def mean(self) -> Estimate:
        values = self.reweighted.values
        if not (values.size and np.isfinite(values).all()):
            return Estimate.unknown(self.doubt)
        error = math.hypot(self._scale * self.analysis.error, self.systematic)
        found = Estimate(self._scale * float((values / self._scale).mean()), error)
        return found.without_error(self.doubt) if self.doubt else found

    @property
    def autocorrelation_time(self) -> Estimate:
        """The integrated time in trajectories: half the spacing if the values are independent."""
        if self.doubt:
            return Estimate.unknown(self.doubt)
        return Estimate(self.analysis.time, self.analysis.time_error)

    @property
    def independent_samples(self) -> float:
        """How many independent values would give the same statistical error."""
        if self.doubt or not len(self):
            return math.nan
        return float((self.reweighted.values / self._scale).var() / self.analysis.error**2)

    @cached_property
    def doubt(self) -> str | None:
        """Why the mean has no error; None if it has one, or if nothing was measured."""
        history = self.reweighted
        if history.reason or not len(history):
            return history.reason
        if not np.isfinite(history.values).all():
            return "some values are not finite"
        if len(self) > 1 and np.ptp(history.values / self._scale) <= _ROUNDING:
            return "it has never changed"
        return too_short(self.analysis.spanned)

    @cached_property
    def _scale(self) -> float:
        """exp(-ΔH) can overflow when squared."""
        return float(np.abs(self.values).max(initial=0)) or 1.0

    @cached_property
    def analysis(self) -> Autocorrelation:
        history = self.reweighted
        return gamma_method(history.values / self._scale, history.trajectories)


def too_short(independent: float, fewest: int = FEWEST_INDEPENDENT) -> str | None:
    """The reason, if so many independent samples are too few."""
    return None if independent >= fewest else f"fewer than {fewest} independent samples"
