"""The scales t0 and w0 and the topological charge, from gradient flows. Serial."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from lattice_mpi.analysis.records import Record, Records, having, on_records
from lattice_mpi.statistics.history import History
from lattice_mpi.theory.groups import Group

SU3_REFERENCE = 0.3  # of t0: Lüscher, arXiv:1006.4518; of w0: Borsányi et al., arXiv:1203.4469
CURVES = {"t0": "t²E", "w0": "t d(t²E)/dt"}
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
    times, curves
        Common flow times, and the curves of the flows that count, as [measurement, time].
    flow_time
        The history of the crossing; empty, with a reason, if there is none.
    """

    reference: float
    times: np.ndarray
    curves: History
    flow_time: History


@dataclass(frozen=True)
class FlowHistories:
    """The flows of an ensemble, with the clover definition of E.

    Attributes
    ----------
    energy, slope
        The scales of t²E and of W = t d(t²E)/dt.
    charge, charge_time
        Q at the longest flow time that half of the flows reach, and that time.
    """

    energy: Scale
    slope: Scale
    charge: History
    charge_time: float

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


def default_reference(group: Group) -> float:
    """SU(3)'s reference, scaled with the fundamental Casimir as t²E is (arXiv:2211.02370)."""
    casimir = group.dimension / (2 * group.colours)
    return SU3_REFERENCE * casimir / (4 / 3)


def analyse_flow(
    records: Records, t0_reference: float, w0_reference: float, length: float = math.inf
) -> FlowHistories | None:
    """Each number comes from all the flows that are long enough for it; None if there are none.

    `length` is the lattice's shortest extent.
    """
    flows = _flows(records)
    if not flows:
        return None
    ends = np.array([flow["flow/t"][-1] for flow in flows.values()])
    usual = float(np.sort(ends)[len(ends) // 2])
    splines = on_records(flows, np.array(list(map(_t_squared_energy, flows.values())), object))
    scale = partial(_scale, splines, ends, usual, length)
    return FlowHistories(
        scale("t0", lambda spline, t: spline(t), t0_reference),
        scale("w0", lambda spline, t: t * spline(t, 1), w0_reference),
        charges(records, usual),
        usual,
    )


def charges(records: Records, time: float, name: str = "q") -> History:
    """Q, or another of the flow's numbers, at this time in all flows that get there."""
    flows = _reaching(records, time)
    values = [np.interp(time, flow["flow/t"], flow[f"flow/{name}"]) for flow in flows.values()]
    return on_records(flows, np.array(values))


def slopes_at(records: Records, time: float, name: str) -> History:
    """The same for W = t d(t²E)/dt, with the E of this name."""
    flows = _reaching(records, time)
    values = [time * _t_squared_energy(flow, name)(time, 1) for flow in flows.values()]
    return on_records(flows, np.array(values))


def _reaching(records: Records, time: float) -> Records:
    return {n: x for n, x in _flows(records).items() if x["flow/t"][-1] > time - _ROUNDING}


def _flows(records: Records) -> Records:
    flows = having(records, "flow/t", "flow/e_clover", "flow/q")
    return {number: flow for number, flow in flows.items() if len(flow["flow/t"]) > 1}


def _t_squared_energy(flow: Record, name: str = "e_clover") -> PPoly:
    """t²E between the steps. At t = 0 its slope is known to vanish."""
    t = flow["flow/t"]
    return CubicSpline(t, t**2 * flow[f"flow/{name}"], bc_type=((1, 0.0), "not-a-knot"))


def _scale(
    splines: History,
    ends: np.ndarray,
    usual: float,
    length: float,
    name: str,
    curve: Callable[[PPoly, np.ndarray], np.ndarray],
    reference: float,
) -> Scale:
    """The crossing is sought in the flows of the usual length, and then in the longer ones."""

    def up_to(end: float) -> Scale:
        # The curves bend most near t = 0, so the times lie closer there.
        times, long = end * np.linspace(0, 1, _TIMES) ** 2, splines.part(ends > end - _ROUNDING)
        curves = long.with_values(np.array([curve(spline, times) for spline in long.values]))
        curves = curves.reweighted
        return Scale(reference, times, curves, _crossing(name, times, curves, reference, length))

    for end in np.unique(ends[ends >= usual]):
        if len((scale := up_to(end)).flow_time):
            break
    else:
        return scale
    # Shorter flows count too, if they get as far.
    for shorter in np.unique(ends[(scale.flow_time.values.mean() < ends) & (ends < end)]):
        if len((wider := up_to(shorter)).flow_time):
            return wider
    return scale


def _crossing(
    name: str, times: np.ndarray, curves: History, reference: float, length: float
) -> History:
    if not len(curves):
        return curves
    average = CubicSpline(times, curves.values.mean(axis=0))
    rising = [t for t in average.solve(reference, extrapolate=False) if average(t, 1) > 0]
    if not rising:
        return History(reason=_not_reached(name, average, float(times[-1]), reference, length))
    # An earlier crossing belongs to the bump that the lattice spacing makes near t = 0.
    crossing = rising[-1]
    heights = CubicSpline(times, curves.values, axis=1)(crossing)
    return curves.with_values(crossing + (reference - heights) / average(crossing, 1))


def _not_reached(name: str, average: PPoly, end: float, reference: float, length: float) -> str:
    height, slope = float(average(end)), float(average(end, 1))
    state = f"{CURVES[name]} is {height:.3g} at t = {end:g}"
    if slope <= 0:
        return (
            f"there is no {name}, because {state} and has stopped rising below the reference value "
            f"{reference:.4g}. The lattice may be too small; you can choose a lower value with "
            f"measure.{name}_reference"
        )
    needed = end + (reference - height) / slope
    if math.sqrt(8 * needed) > length / 2:
        return (
            f"the lattice is too small for {name}: {state}, and would reach {reference:.4g} only "
            f"once the flow's radius √(8t) exceeds half of the shortest extent, {length}. Use a "
            f"larger lattice or a smaller β, or lower measure.{name}_reference"
        )
    return (
        f"the flow is too short for {name}: {state}, and must reach {reference:.4g}; raise "
        f"measure.flow_time beyond about {needed:.2g}"
    )
