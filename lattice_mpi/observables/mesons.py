"""Effective masses from meson correlators, with time measured from the source. Serial."""

import math

import numpy as np
from scipy.optimize import brentq

from lattice_mpi.observables.history import History
from lattice_mpi.observables.plateau import EffectiveMass
from lattice_mpi.statistics.estimates import mean

# A correlator has a signal while it is this many errors above zero; beyond, the ratio of two
# values is far from Gaussian.
LEAST_SIGNAL = 4.0


def meson_mass(correlator: History) -> EffectiveMass:
    """At t + ½, the m with C(t) / C(t+1) = cosh m(T/2 - t) / cosh m(T/2 - t - 1)."""
    folded = _folded(correlator.values)
    average, half = folded.mean(axis=0), folded.shape[1] - 1
    points = []
    for t in range(1, _signal_ends(folded)):
        log_ratio = math.log(average[t] / average[t + 1])
        if log_ratio <= 0:
            break
        mass, slope = _invert_cosh_ratio(log_ratio, half - t)
        fluctuation = folded[:, t] / average[t] - folded[:, t + 1] / average[t + 1]
        points.append(mass + fluctuation / slope)
    return _effective(correlator, points, first_time=1.5)


def pcac_mass(c_ap: History, c_pp: History) -> EffectiveMass:
    """(C_AP(t+1) - C_AP(t-1)) / (4 C_PP(t)), from t = 2: t = 1 touches the source."""
    difference = np.roll(c_ap.values, -1, axis=1) - np.roll(c_ap.values, 1, axis=1)
    numerator, denominator = _folded(difference / 4), _folded(c_pp.values)
    points = []
    for t in range(2, _signal_ends(denominator) + 1):
        above, below = numerator[:, t], denominator[:, t]
        mass = above.mean() / below.mean()
        points.append(mass + (above - mass * below) / below.mean())
    return _effective(c_pp, points, first_time=2)


def with_exact_derivative(m_pcac: History, m_ps: History) -> History:
    """m_PCAC m_PS / sinh m_PS: the symmetric difference of exp(-mt) gives sinh m in place of m."""
    if not (len(m_pcac) and len(m_ps)):
        return History()
    quark, meson = m_pcac.values.mean(), m_ps.values.mean()
    factor = meson / math.sinh(meson)
    slope = factor * (1 / meson - 1 / math.tanh(meson))
    return m_pcac.with_values(factor * m_pcac.values + quark * slope * (m_ps.values - meson))


def _folded(values: np.ndarray) -> np.ndarray:
    """The mean of times t and T - t, for t from 0 to T/2."""
    times = np.arange(values.shape[1] // 2 + 1)
    return (values[:, times] + values[:, -times]) / 2


def _signal_ends(folded: np.ndarray) -> int:
    """The last time of the unbroken signal from t = 1 on. One measurement has no error to go by."""
    for t in range(1, folded.shape[1]):
        estimate = mean(folded[:, t])
        if estimate.value <= 0 or estimate.value < LEAST_SIGNAL * estimate.error:
            return t - 1
    return folded.shape[1] - 1


def _invert_cosh_ratio(log_ratio: float, distance: int) -> tuple[float, float]:
    """The m at which ln(cosh md / cosh m(d-1)) has this value, and the slope in m there."""

    def excess(m: float) -> float:
        far, near = m * distance, m * (distance - 1)
        return float(np.logaddexp(far, -far) - np.logaddexp(near, -near)) - log_ratio

    # The logarithm lies between m - ln 2 and m.
    mass = brentq(excess, 0, log_ratio + 1, xtol=1e-15)
    slope = distance * math.tanh(mass * distance) - (distance - 1) * math.tanh(
        mass * (distance - 1)
    )
    return mass, slope


def _effective(source: History, points: list[np.ndarray], first_time: float) -> EffectiveMass:
    histories = np.array(points).reshape(len(points), len(source)).T
    return EffectiveMass(first_time + np.arange(len(points)), source.with_values(histories))
