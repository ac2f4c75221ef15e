"""Meson and quark masses from correlators, or the reason that they give none. Serial."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from lattice_mpi.analysis import mesons
from lattice_mpi.analysis.ground_state import LEAST_GAP, GroundState, LinearModel, ModelAverage
from lattice_mpi.analysis.mesons import EffectiveMass, Time
from lattice_mpi.errors import InputError
from lattice_mpi.statistics.covariance import Covariance, banded_covariance
from lattice_mpi.statistics.history import History, too_short

Window = tuple[int, int]  # the first and the last time slice
_Fit = tuple[GroundState, float]  # and the independent samples behind it

FEWEST_FOR_A_FIT = 15  # independent samples; more than for a mean, since it needs a covariance too
LEAST_P_VALUE = 1e-3  # below it the first slice is taken to hold more than states, and is left out
LEAST_SIGNIFICANCE = 3.0  # errors by which a meson's mass must be above zero
# The excited states' amplitudes: over the ground state's, and for m_PCAC times c_A as well.
_MESON_AMPLITUDES = (1.0, 3.0, 10.0)
_SMEARED_AMPLITUDES = (0.3, *_MESON_AMPLITUDES)
_PCAC_AMPLITUDES = (0.03, 0.1, 0.3, 1.0)
_MOST_ITERATIONS = 20
_CONVERGED = 0.1  # the last step, over the mass's error and over the amplitude
_TOO_SHORT = "the lattice or the window is too short to tell the ground state from excited states"


@dataclass(frozen=True)
class MassFit:
    """The mass that an effective mass tends to.

    Attributes
    ----------
    mass
        Its history, whose `systematic` error is that of the excited states. It is empty, with a
        reason, if the data give no mass.
    window, p_value
        The time slices that were fitted, and how well.
    coupling
        ⟨0|O|meson⟩ / (m sinh m), if the correlator is that of a local operator O.
    """

    effective: EffectiveMass = field(default_factory=EffectiveMass)
    mass: History = field(default_factory=History)
    window: Window | None = None
    p_value: float = math.nan
    coupling: History = field(default_factory=History)
    is_smeared: bool = False


class _NoMass(Exception):
    """The message says why."""


def fit_mass(correlators: ArrayLike) -> dict[str, float] | None:
    """Fit the ground state of a meson correlator that is periodic in time.

    Parameters
    ----------
    correlators
        An array [sample, t], in the order of the Markov chain, with the source at t = 0.

    Returns
    -------
    dict or None
        The mass as `value` and `error`. The error allows for autocorrelation and for excited
        states. None if the lattice, the signal or the chain is too short to give a mass.
    """
    try:
        values = np.asarray(correlators).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("fit_mass: the correlators must be an array of real numbers") from None
    if values.ndim != 2 or not np.isfinite(values).all():
        raise InputError("fit_mass: the correlators must be finite, and of the shape [sample, t]")
    if not values.size:
        return None
    # The sign of a correlator is a matter of convention.
    values *= np.sign(values[:, 1:].sum())
    found = meson_mass(History(np.arange(len(values)), values)).mass.mean
    return {"value": found.value, "error": found.error} if math.isfinite(found.error) else None


def meson_mass(
    correlator: History, window: Window | None = None, is_smeared: bool = False, margin: int = 0
) -> MassFit:
    """From all slices that have a signal. Outside a given window they only show the states.

    `margin` is that of open boundaries, and 0 in periodic time.
    """
    time = Time.of(correlator, margin)
    folded = time.folded(correlator.reweighted)
    effective = mesons.effective_meson_mass(folded, time)
    times = np.arange(1, mesons.signal_ends(folded) + 1)
    fit = partial(_meson, folded, time, is_smeared, effective.rough)
    coupling = partial(_coupling, time)
    return replace(_fitted(effective, folded, times, window, fit, coupling), is_smeared=is_smeared)


def pcac_mass(
    c_ap: History, c_pp: History, window: Window | None = None, c_a: float = 0.0, margin: int = 0
) -> MassFit:
    """The same for the quark mass, from t = 2: the derivative at t = 1 touches the source."""
    c_ap, c_pp = c_ap.reweighted, c_pp.reweighted
    time = Time.of(c_pp, margin)
    effective = mesons.effective_pcac_mass(c_ap, c_pp, time, c_a)
    meson = mesons.effective_meson_mass(time.folded(c_pp), time).rough

    def fit(times: np.ndarray, inside: np.ndarray) -> _Fit:
        points = effective.points.values[:, np.isin(effective.times, times)]
        noise = _covariance(c_pp.with_values(points))
        response = partial(_pcac_response, meson, times, time)
        model = LinearModel(
            points, noise.matrix, np.ones((len(times), 1)), response, _PCAC_AMPLITUDES
        )
        return ModelAverage(model, _least_gap(time.length)).cautious(inside), noise.independent

    return _fitted(effective, c_pp, effective.times, window, fit, None)


def _meson(
    correlator: History,
    time: Time,
    is_smeared: bool,
    mass: float,
    times: np.ndarray,
    inside: np.ndarray,
) -> _Fit | None:
    """The fit is linear about the likeliest amplitude and mass; None if it cannot find them.

    Its parameters are the logarithm of the amplitude, and the mass.
    """
    amplitudes = _SMEARED_AMPLITUDES if is_smeared else _MESON_AMPLITUDES
    if (
        time.length * LEAST_GAP < 1 and not is_smeared
    ):  # the closest state would not even fall to 1/e
        raise _NoMass(_TOO_SHORT)
    average = correlator.values[:, times].mean(axis=0)
    relative = correlator.values[:, times] / average
    noise = _covariance(correlator.with_values(relative))
    # The ground state's part of each slice.
    part = np.exp(time.log_state(mass, times) - np.log(average))
    part /= part.max()
    for _ in range(_MOST_ITERATIONS):
        slope = time.log_state_slope(mass, times)
        slope -= (pivot := slope.mean())
        response = partial(_response, part, mass, times, time)
        design = np.column_stack([part, part * slope])
        model = LinearModel(relative, noise.matrix, design, response, amplitudes)
        models = ModelAverage(model, _least_gap(time.length))
        likeliest = models.likeliest()
        factor, shift = likeliest.parameters.mean(axis=0)
        if abs(shift) < _CONVERGED * likeliest.error and abs(factor - 1) < _CONVERGED:
            break
        step = float(np.clip(shift, -mass / 4, mass / 4))
        part = part * time.share(np.array(step), mass, times) * math.exp(-pivot * step)
        part, mass = part * np.clip(factor, 1 / 2, 2), mass + step
    else:
        return None
    found = models.cautious(inside)
    if min(mass, mass + found.parameters[:, -1].mean()) < LEAST_SIGNIFICANCE * found.error:
        raise _NoMass("the noise hides the ground state among the excited ones; measure more")
    factor, shift = found.parameters.mean(axis=0)
    if factor <= 0:
        return None
    start = math.log(factor * part[0] * average[0]) - time.log_state(mass, times)[0]
    values, slopes = [start - pivot * shift, mass + shift], [[1 / factor, -pivot], [0, 1]]
    return found.reparametrised(values, slopes), noise.independent


def _coupling(time: Time, source: History, found: GroundState) -> History:
    """C = ⟨0|O|meson⟩² / (2m) · (exp(-mt) + exp(-m (T - t))), in periodic time."""
    log_amplitude, mass = found.parameters.mean(axis=0)
    value = math.sqrt(
        2 * math.exp(log_amplitude) / (mass * time.left_by_the_boundary(mass))
    ) / math.sinh(mass)
    slopes = value * np.array([[1 / 2, -1 / (2 * mass) - 1 / math.tanh(mass)]])
    coupling = found.reparametrised([value], slopes)
    if value < LEAST_SIGNIFICANCE * coupling.error:  # the exponential is then far from linear
        return History(reason="the ground state's amplitude is not resolved; measure more")
    return _with_systematic(source, coupling)


def _pcac_response(meson: float, times: np.ndarray, time: Time, gaps: np.ndarray) -> np.ndarray:
    """States differ in their quark mass only by the artefact c_A ∂²P, which goes as E² - m_PS²."""
    return (gaps * (2 * meson + gaps))[..., None] * time.share(gaps, meson, times)


def _response(
    part: np.ndarray, mass: float, times: np.ndarray, time: Time, gaps: np.ndarray
) -> np.ndarray:
    return part * time.share(gaps, mass, times)


def with_exact_derivative(m_pcac: History, m_ps: History) -> History:
    """m_PCAC m_PS / sinh m_PS: the symmetric difference of exp(-mt) gives sinh m in place of m."""
    if not (len(m_pcac) and len(m_ps)):
        return History(reason=m_pcac.reason or m_ps.reason)
    quark, meson = m_pcac.values.mean(), m_ps.values.mean()
    factor = meson / math.sinh(meson)
    slope = quark * factor * (1 / meson - 1 / math.tanh(meson))
    values = factor * m_pcac.values + slope * (m_ps.values - meson)
    systematic = math.hypot(factor * m_pcac.systematic, slope * m_ps.systematic)
    return replace(m_pcac, values=values, systematic=systematic)


def _fitted(
    effective: EffectiveMass,
    source: History,
    times: np.ndarray,
    window: Window | None,
    fit: Callable[[np.ndarray, np.ndarray], _Fit | None],
    coupling_of: Callable[[History, GroundState], History] | None,
) -> MassFit:
    """Leave out the first slices until the states describe the others."""
    first, last = window or (0, math.inf)
    parameters = 2 if coupling_of else 1
    fewest = parameters + 2  # one more each for a gap and an amplitude
    try:
        if reason := too_short(len(source), FEWEST_FOR_A_FIT):
            raise _NoMass(reason)
        if len(times) < fewest:
            raise _NoMass(f"a fit needs {fewest} time slices with a signal, but has {len(times)}")
        for kept in (times[start:] for start in range(len(times) - fewest + 1)):
            inside = (first <= kept) & (kept <= last)
            if inside.sum() < parameters:
                raise _NoMass("the given window holds no time slices that can be fitted")
            if (result := fit(kept, inside)) is None:
                continue
            found, independent = result
            p_value = float(
                fdtrc(found.freedom, independent - 1, found.chi_squared / found.freedom)
            )
            if p_value >= LEAST_P_VALUE:
                used = int(kept[inside][0]), int(kept[inside][-1])
                mass = _history(source, found)
                coupling = coupling_of(source, found) if coupling_of else History()
                return MassFit(effective, mass, used, p_value, coupling)
        raise _NoMass("no fit with a ground state and excited states describes the correlator")
    except _NoMass as failure:
        return MassFit(effective, History(reason=str(failure)))


def _covariance(slices: History) -> Covariance:
    spreads = np.ptp(slices.values, axis=0) / np.abs(slices.values).max(axis=0).clip(1e-300)
    if not (spreads > 1e-13).all():
        raise _NoMass("the correlator has never changed")
    found = banded_covariance(slices)
    if reason := too_short(found.independent, FEWEST_FOR_A_FIT):
        raise _NoMass(reason)
    return found


def _least_gap(length: float) -> float:
    """A longer lattice is a finer one, and can tell a closer state from the ground state."""
    return min(LEAST_GAP, 4 / length)


def _history(source: History, found: GroundState) -> History:
    mass = _with_systematic(source, found)
    if mass.doubt:
        raise _NoMass(mass.doubt)
    if found.excited > found.noise:
        raise _NoMass(_TOO_SHORT)
    return mass


def _with_systematic(source: History, found: GroundState) -> History:
    """The last parameter. Its noise is the fit's, or its history's if that has a slower mode."""
    own = source.with_values(found.parameters[:, -1])
    unseen = max(found.noise**2 - np.nan_to_num(own.mean.error) ** 2, 0)
    return replace(own, systematic=math.sqrt(found.excited**2 + unseen))
