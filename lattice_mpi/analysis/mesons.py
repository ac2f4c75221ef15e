"""Effective masses from meson correlators, with time measured from the source. Serial."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from lattice_mpi.statistics.autocorrelation import gamma_method
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.statistics.history import History

# A correlator has a signal while it is this many errors above zero; beyond, the ratio of two
# values is far from Gaussian.
LEAST_SIGNAL = 6.0
# Of the correlator at the source. Below it, solves in double precision miss by over 1e-4.
_FAINTEST = 1e-19
_LIGHTEST = 1e-7  # the ratio of two slices cannot tell a lower mass from zero


@dataclass(frozen=True)
class EffectiveMass:
    """A mass at each time up to T/2, for as long as it has a signal.

    Attributes
    ----------
    times
        Whole for a value on a time slice, and half-way for one from two slices.
    points
        The histories, as [measurement, time].
    """

    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    points: History = field(default_factory=History)

    @property
    def estimates(self) -> list[Estimate]:
        points = self.points
        return [points.with_values(points.values[:, i]).mean for i in range(len(self.times))]

    @property
    def rough(self) -> float:
        """A first guess of a meson's mass."""
        return float(np.median(self.points.values.mean(axis=0))) if len(self.times) else 1.0


@dataclass(frozen=True)
class Time:
    """What a state does far from the source.

    In periodic time it comes round again, so it is even about the distance `turn` = T/2. At an open
    boundary a meson vanishes, so it is odd about that (Lüscher and Schaefer, arXiv:1206.2809). The
    correlator then keeps a `margin` from both boundaries.
    """

    turn: float
    margin: int = 0

    @classmethod
    def of(cls, correlator: History, margin: int = 0) -> "Time":
        slices = correlator.values.shape[1]
        return cls(slices - 1 + margin if margin else slices / 2, margin)

    @property
    def length(self) -> float:
        """The furthest distance that is measured."""
        return self.turn - self.margin

    def folded(self, correlator: History) -> History:
        """In periodic time, the mean of times t and T - t, for t from 0 to T/2."""
        if self.margin:
            return correlator
        values, times = correlator.values, np.arange(correlator.values.shape[1] // 2 + 1)
        return correlator.with_values((values[:, times] + values[:, -times]) / 2)

    def log_state(self, mass: float | np.ndarray, times: np.ndarray) -> np.ndarray:
        """ln (exp(-mt) ± exp(-m (2 turn - t))), as [*mass, time]."""
        mass = np.asarray(mass)[..., None]
        if self.margin:
            return np.log(-np.expm1(-2 * mass * (self.turn - times))) - mass * times
        return np.logaddexp(-mass * times, -mass * (2 * self.turn - times))

    def log_state_slope(self, mass: float, times: np.ndarray) -> np.ndarray:
        """Its derivative by the mass."""
        distances = self.turn - times
        return distances * np.tanh(mass * distances) ** (-1 if self.margin else 1) - self.turn

    def share(self, gaps: np.ndarray, mass: float, times: np.ndarray) -> np.ndarray:
        """States at these gaps over the ground state, at equal amplitudes: [*gaps, time]."""
        return np.exp(self.log_state(mass + gaps, times) - self.log_state(mass, times))

    def left_by_the_boundary(self, mass: float) -> float:
        """The share of a state's amplitude that the open boundary behind the source leaves."""
        return -math.expm1(-2 * mass * self.margin) if self.margin else 1.0


def signal_ends(correlator: History) -> int:
    """The last time of a folded correlator's unbroken signal from t = 1 on."""
    values, first = correlator.values, abs(correlator.values[:, 0].mean())
    for t in range(1, values.shape[1]):
        average = values[:, t].mean()
        if (
            average <= _FAINTEST * first
            or gamma_method(values[:, t] / average).error > 1 / LEAST_SIGNAL
        ):
            return t - 1
    return values.shape[1] - 1


def effective_meson_mass(correlator: History, time: Time) -> EffectiveMass:
    """At t + ½, the m of the one state that has the ratio C(t) / C(t+1), once folded."""
    values = correlator.values
    average, points = values.mean(axis=0), []
    for t in range(1, signal_ends(correlator)):
        found = _mass_of_ratio(math.log(average[t] / average[t + 1]), np.array([t, t + 1]), time)
        if found is None:
            break
        fluctuation = values[:, t] / average[t] - values[:, t + 1] / average[t + 1]
        points.append(found[0] + fluctuation / found[1])
    return _effective(correlator, points, first_time=1.5)


def effective_pcac_mass(
    c_ap: History, c_pp: History, time: Time, c_a: float = 0.0
) -> EffectiveMass:
    """(∂ C_AP + c_A ∂² C_PP) / (2 C_PP), from t = 2: t = 1 touches the source.

    The derivatives are symmetric (Lüscher, Sint, Sommer, Weisz and Wolff, hep-lat/9609035).
    """
    difference = np.roll(c_ap.values, -1, axis=1) - np.roll(c_ap.values, 1, axis=1)
    second = np.roll(c_pp.values, -1, axis=1) - 2 * c_pp.values + np.roll(c_pp.values, 1, axis=1)
    difference += 2 * c_a * second
    numerator, denominator = time.folded(c_ap.with_values(difference / 4)), time.folded(c_pp)
    points = []
    # A derivative needs the next slice, which a periodic correlator always has.
    for t in range(2, min(signal_ends(denominator) + 1, c_pp.values.shape[1] - 1)):
        above, below = numerator.values[:, t], denominator.values[:, t]
        mass = above.mean() / below.mean()
        points.append(mass + (above - mass * below) / below.mean())
    return _effective(c_pp, points, first_time=2)


def _mass_of_ratio(log_ratio: float, times: np.ndarray, time: Time) -> tuple[float, float] | None:
    """The m whose state has this ratio between two times, and the ratio's slope in m there."""

    def excess(m: float) -> float:
        return float(-np.diff(time.log_state(m, times))[0]) - log_ratio

    if excess(_LIGHTEST) >= 0:
        return None
    mass = brentq(excess, _LIGHTEST, log_ratio + 1, xtol=1e-15)  # the logarithm is above m - ln 2
    return mass, float(-np.diff(time.log_state_slope(mass, times))[0])


def _effective(source: History, points: list[np.ndarray], first_time: float) -> EffectiveMass:
    histories = np.array(points).reshape(len(points), len(source)).T
    return EffectiveMass(first_time + np.arange(len(points)), source.with_values(histories))
