"""The scales t0 and w0 and the topological charge, from gradient flows. Serial."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from lattice_mpi.observables.history import History, Record, Records, having
from lattice_mpi.theory.groups import Group

SU3_REFERENCE = 0.3  # of t0: Lüscher, arXiv:1006.4518; of w0: Borsányi et al., arXiv:1203.4469
# Adaptive flows have their own steps, so all are put on this many common times.
_TIMES = 101
_ROUNDING = 1e-9  # by which two flows to the same time may end apart


@dataclass(frozen=True)
class Scale:
    """Where a mean curve rises through a reference value.

    Attributes
    ----------
    reference
        That value.
    curve
        Each measurement's curve at the flow's times, as [measurement, time].
    flow_time
        The history of the crossing; empty if there is none.
    needed_time
        If the flow ended too early, where the tangent at its end would cross; else NaN.
    """

    reference: float
    curve: np.ndarray
    flow_time: History
    needed_time: float = math.nan


@dataclass(frozen=True)
class FlowHistories:
    """The flows of an ensemble, with the clover definition of E.

    Attributes
    ----------
    times
        The common flow times.
    energy, slope
        The scales of t²E and of W = t d(t²E)/dt.
    charge
        Q at the last of the times.
    """

    times: np.ndarray
    energy: Scale
    slope: Scale
    charge: History

    @property
    def t0(self) -> History:
        return self.energy.flow_time

    @property
    def w0(self) -> History:
        """The square root of the flow time at which W crosses."""
        squared = self.slope.flow_time
        if not len(squared):
            return squared
        w0 = math.sqrt(squared.values.mean())
        return squared.with_values(w0 + (squared.values - w0**2) / (2 * w0))

    @property
    def charge_squared(self) -> History:
        return self.charge.with_values(self.charge.values**2)


def default_reference(group: Group) -> float:
    """SU(3)'s reference, scaled with the fundamental Casimir as t²E is (arXiv:2211.02370)."""
    casimir = group.dimension / (2 * group.colours)
    return SU3_REFERENCE * casimir / (4 / 3)


def analyse_flow(
    records: Records, t0_reference: float, w0_reference: float
) -> FlowHistories | None:
    """From the flows that are as long as the newest; None if there are none."""
    flows = having(records, "flow/t", "flow/e_clover", "flow/q")
    flows = {number: flow for number, flow in flows.items() if len(flow["flow/t"]) > 1}
    if not flows:
        return None
    end = float(flows[max(flows)]["flow/t"][-1])
    flows = {n: flow for n, flow in flows.items() if flow["flow/t"][-1] > end - _ROUNDING}
    trajectories = np.array(list(flows))
    # The curves bend most near t = 0, so the times lie closer there.
    times = end * np.linspace(0, 1, _TIMES) ** 2
    splines = [_t_squared_energy(flow) for flow in flows.values()]
    energy = np.array([spline(times) for spline in splines])
    slope = np.array([times * spline(times, 1) for spline in splines])
    charge = [np.interp(end, flow["flow/t"], flow["flow/q"]) for flow in flows.values()]
    return FlowHistories(
        times,
        _scale(times, History(trajectories, energy), t0_reference),
        _scale(times, History(trajectories, slope), w0_reference),
        History(trajectories, np.array(charge)),
    )


def _t_squared_energy(flow: Record) -> PPoly:
    """t²E between the steps. At t = 0 its slope is known to vanish."""
    t = flow["flow/t"]
    return CubicSpline(t, t**2 * flow["flow/e_clover"], bc_type=((1, 0.0), "not-a-knot"))


def _scale(times: np.ndarray, curves: History, reference: float) -> Scale:
    average = CubicSpline(times, curves.values.mean(axis=0))
    rising = [t for t in average.solve(reference, extrapolate=False) if average(t, 1) > 0]
    if not rising:
        height, slope = float(average(times[-1])), float(average(times[-1], 1))
        needed = times[-1] + (reference - height) / slope if slope > 0 else math.nan
        return Scale(reference, curves.values, History(), needed)
    # An earlier crossing belongs to the bump that the lattice spacing makes near t = 0.
    crossing = rising[-1]
    heights = CubicSpline(times, curves.values, axis=1)(crossing)
    shifts = (reference - heights) / average(crossing, 1)
    return Scale(reference, curves.values, curves.with_values(crossing + shifts))
