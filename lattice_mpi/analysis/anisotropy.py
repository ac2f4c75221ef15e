"""The renormalised anisotropy ξ = a_s/a_t, from flows with several anisotropies ξ_w. Serial.

Only the flow with ξ_w = ξ is isotropic in physical units. Its planes in space then give half of
W = t d(t²E)/dt, which is compared at t = w0² (Borsányi et al., arXiv:1205.0781).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import brentq

from lattice_mpi.analysis.flow import FlowHistories, slopes_at
from lattice_mpi.analysis.records import Records
from lattice_mpi.measurements.names import FLOWS
from lattice_mpi.statistics.derived import lacking, linearised
from lattice_mpi.statistics.history import History


@dataclass(frozen=True)
class AnisotropicScales:
    """t0 and w0 are those of the flow with ξ_w = ξ, in units of a_s."""

    xi: History
    t0: History
    w0: History


def anisotropic_scales(
    records: Records, analyse: Callable[[Records], FlowHistories | None]
) -> AnisotropicScales:
    """From the flows with the anisotropies of the latest record."""
    flows = _by_anisotropy(records)
    analysed = {xi: found for xi, own in flows.items() if (found := analyse(own))}
    if len(analysed) < 2:
        return AnisotropicScales(History(), History(), History())
    middle = list(analysed.values())[len(analysed) // 2]
    if not len(middle.w0):
        return AnisotropicScales(*[History(reason=f"ξ is found at w0, and {middle.w0.reason}")] * 3)
    time, places = middle.w0.mean.value**2, np.log(list(analysed))
    ratios = [_log_ratio(flows[xi], time) for xi in analysed]
    means = [ratio.mean.value for ratio in ratios]
    if not means[0] * means[-1] < 0:
        side = "below" if abs(means[0]) < abs(means[-1]) else "above"
        reason = (
            f"ξ lies {side} the anisotropies of all flows; set others in measure.flow_anisotropy"
        )
        return AnisotropicScales(*[History(reason=reason)] * 3)
    # Lagrange's polynomials in ln ξ_w, one for each flow.
    basis = BarycentricInterpolator(places, np.eye(len(places)))
    root = brentq(lambda place: basis(place) @ means, places[0], places[-1])
    shares, slopes = basis(root), basis.derivative(root)
    place = linearised(root, *zip(-shares / (slopes @ means), ratios, strict=True))

    def interpolated(histories: list[History]) -> History:
        if (none := lacking(*histories)) is not None:
            return none
        values = [history.mean.value for history in histories]
        terms = zip(shares, histories, strict=True)
        return linearised(shares @ values, *terms, (slopes @ values, place))

    return AnisotropicScales(
        linearised(math.exp(root), (math.exp(root), place)),
        interpolated([found.t0 for found in analysed.values()]),
        interpolated([found.w0 for found in analysed.values()]),
    )


def _by_anisotropy(records: Records) -> dict[float, Records]:
    """For each ξ_w, ascending, records that hold its flow under the usual names."""
    found: dict[float, dict[int, dict[str, np.ndarray]]] = {}
    latest: list[float] = []
    for number, record in sorted(records.items()):
        own = {name: x for name, x in record.items() if name.startswith(FLOWS)}
        stated = {x.removesuffix("anisotropy"): float(own[x]) for x in own if "/anisotropy" in x}
        latest = sorted(stated.values()) or latest
        for prefix, xi in stated.items():
            flow = {x.replace(prefix, "flow/"): own[x] for x in own if x.startswith(prefix)}
            found.setdefault(xi, {})[number] = {**record, **flow}
    return {xi: found[xi] for xi in latest}


def _log_ratio(records: Records, time: float) -> History:
    """The logarithm of the W of the planes in space, over that of the others."""
    whole, spatial = (slopes_at(records, time, name) for name in ("e_clover", "e_spatial"))
    temporal = replace(whole, values=whole.values - spatial.values)
    above, below = spatial.mean.value, temporal.mean.value
    value = math.log(above / below) if min(above, below) > 0 else math.nan
    return linearised(value, (1 / above, spatial), (-1 / below, temporal))
