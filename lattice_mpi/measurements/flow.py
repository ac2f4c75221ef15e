"""The gradient flow dU/dt = Z(U) U, with E(t) and Q(t) along it. Every call is collective.

The integrator is the third-order scheme of Lüscher (arXiv:1006.4518). With Z_i = h Z(W_i):

    W_1 = exp(Z_0/4) W_0
    W_2 = exp(8Z_1/9 - 17Z_0/36) W_1
    W_3 = exp(3Z_2/4 - 8Z_1/9 + 17Z_0/36) W_2

With an anisotropy ξ, the staples in time of a link in space count ξ² times in Z, and so do the
planes that hold time in E (Borsányi et al., arXiv:1205.0781). On an open boundary a link has only
one such staple, which counts twice (Lüscher and Schaefer, arXiv:1206.2809).
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lattice_mpi.backends.program import Program
from lattice_mpi.errors import SolverError
from lattice_mpi.kernels.gauge.field_strength import CLOVER_STEPS
from lattice_mpi.kernels.gauge.links import staple_force
from lattice_mpi.kernels.gauge.observables import clover_sums
from lattice_mpi.lattice.boundary import by_time, slice_sums
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.halo_field import HaloField
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.measurements.names import FLOWS
from lattice_mpi.measurements.subject import Record, Subject
from lattice_mpi.settings.measure import MeasureSettings, longest_flow_step

# One field A serves all exponents: stage i adds gain · Z_i to it, and moves by exp(stride · A).
# The shares of the three A's add up to the error estimate 5Z_0/4 - 2Z_1 + 3Z_2/4: the sum of the
# exponents, less that of the second-order scheme exp(2Z_1 - Z_0) W_0.
_GAINS = (1.0, -32 / 17, 27 / 17)
_STRIDES = (1 / 4, -17 / 36, 17 / 36)
_SHARES = (3 / 16, 85 / 144, 17 / 36)
_Z_PER_STAPLE_FORCE = -2.0  # Z = i z_a T_a with z_a = -2 Im Tr(T_a U staples)

_FIRST_STEP = 0.01
_SAFETY = 0.9  # aim below the tolerance, so that few steps are taken twice
_MOST_GROWTH = 2.0


def flow(subject: Subject) -> Record:
    """E(t) and Q(t) at t = 0 and after each step. Of several flows, the middle one is the main."""
    if not subject.settings.flow_time:
        return {}
    flows = [_one_flow(subject, anisotropy) for anisotropy in subject.flow_anisotropies]
    prefixed = {"flow/": flows[len(flows) // 2]}
    if len(flows) > 1:
        prefixed |= {f"{FLOWS}{place}/": found for place, found in enumerate(flows)}
    return {prefix + name: x for prefix, found in prefixed.items() for name, x in found.items()}


def _one_flow(subject: Subject, anisotropy: float) -> Record:
    moving, settings = Flow(subject.copy_of_links(), anisotropy), subject.settings

    def observed(t: float) -> Record:
        subject.interrupt()
        if anisotropy == 1 and not subject.gauge.lattice.is_open:
            names = "t", "e_plaquette", "e_clover", "q"
            return dict(zip(names, (t, *moving.observables()), strict=True))
        return {"t": t, **_inside(subject, moving.slices())}

    rows = [observed(0.0), *map(observed, moving.steps(settings.flow_time, settings))]
    record = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return record | ({} if subject.flow_anisotropies == (1,) else {"anisotropy": anisotropy})


def _inside(subject: Subject, slices: dict[str, np.ndarray]) -> Record:
    """The means and the charge of the inner slices, and with open boundaries each slice's too.

    Charge flows through the ends of those slices, so its square falls short of χ_t V. The product
    with the charge of a wider range does not, once that range holds the density's correlations.
    """
    inner, grid = subject.inner_slices, subject.gauge.lattice.grid
    record = {
        name: x[inner].sum() if name == "q" else x[inner].mean() for name, x in slices.items()
    }
    if not subject.gauge.lattice.is_open:
        return record
    margin = (inner.start + 1) // 2
    volume = len(inner) * math.prod(grid.extents[1:])
    record["chi_t"] = record["q"] * slices["q"][margin:-margin].sum() / volume
    return record | {f"slices/{name}": slices[name] for name in ("e_plaquette", "e_clover", "q")}


class Flow:
    """Moves the links of `gauge` along the flow."""

    def __init__(self, gauge: GaugeField, anisotropy: float = 1.0) -> None:
        self._gauge, self._anisotropy, lattice = gauge, anisotropy, gauge.lattice
        table = np.tile([1.0, anisotropy**2, 1.0], (lattice.grid.extents[0], 1))
        table[[0, -1], 1] *= 1 + lattice.is_open
        weights = by_time(lattice, table) if (table != 1).any() else None
        self._exponent = gauge.algebra.zeros()
        self._weight, self._stride = np.zeros(1), np.zeros(1)
        self._sums = sums = Sums(lattice.network)
        add_z = gauge.stencil_calls(
            staple_force,
            None,
            bool(weights),
            out=self._exponent.data,
            weight=self._weight,
            weights=weights.data if weights else 0,
        )
        self._stage = Program([*add_z, gauge.drift_call(self._exponent, self._stride)])
        # The clover leaves reach further than the halo of the links, so they work on a copy. It is
        # also what a refused step goes back to.
        self._copy = copy = HaloField(lattice, gauge.links.space.reals, CLOVER_STEPS)
        kernel = clover_sums(lattice.double.lanes, gauge.group, lattice.double.lane_bits)
        self.density = Space(lattice, 3).zeros()  # that of `clover_sums`, after `observables`
        calls = copy.stencil_calls(kernel, sums.local, density=self.density.data, links=copy.data)
        self._clover = Program(sums.over(calls))
        self._copied_version = -1

    def observables(self) -> tuple[float, float, float]:
        """E from the plaquette, E from the clover leaves, and Q."""
        gauge = self._gauge
        self._update_copy()
        self._clover()
        energy, charge = self._sums.total[:2].tolist()
        return (
            12 * gauge.group.colours * (1 - gauge.plaquette()),
            energy / gauge.lattice.grid.volume,
            charge / (4 * math.pi**2),
        )

    def slices(self) -> dict[str, np.ndarray]:
        """The same by time slice, and the part of the clover's E from the planes in space.

        A plaquette in time is shared by its two slices. An open boundary has no clover leaves, and
        its plaquettes in space count half.
        """
        gauge, lattice, stretch = self._gauge, self._gauge.lattice, self._anisotropy**2
        self._update_copy()
        self._clover()
        clover, plaquettes = slice_sums(self.density), 1 - gauge.plaquettes_by_slice()
        if lattice.is_open:
            clover[[0, -1]] = plaquettes[-1, 1] = 0.0
            plaquettes[[0, -1], 0] /= 2
        electric, magnetic = clover.T[:2] / math.prod(lattice.grid.extents[1:])
        spatial, temporal = 6 * gauge.group.colours * plaquettes.T
        return {
            "e_plaquette": spatial + stretch * (temporal + np.roll(temporal, 1)) / 2,
            "e_clover": magnetic + stretch * electric,
            "e_spatial": magnetic,
            "q": clover[:, 2] / (4 * math.pi**2),
        }

    def steps(self, end: float, settings: MeasureSettings) -> Iterator[float]:
        """Flow to `end` as the settings say, and yield the time after each step."""
        if settings.flow_step is None:
            return self.adaptive_steps(end, settings.flow_tolerance)
        return self.fixed_steps(end, settings.flow_step)

    def fixed_steps(self, end: float, step: float) -> Iterator[float]:
        """Flow to `end`, and yield the time after each step. The last may be shorter."""
        count = max(math.ceil(end / step - 1e-9), 1)  # no further step for a rounding error
        for number in range(1, count):
            self._step(step)
            yield number * step
        self._step(end - (count - 1) * step)
        yield end

    def adaptive_steps(self, end: float, tolerance: float) -> Iterator[float]:
        """Flow to `end` by steps whose estimated error is within `tolerance` on every link."""
        t, wanted = 0.0, _FIRST_STEP
        while t < end:
            remaining = math.ceil((end - t) / wanted)  # equal steps leave no sliver at the end
            step = (end - t) / remaining
            self._update_copy()
            self._step(step, self._error)
            error = self._largest_norm(self._error)
            if not math.isfinite(error):
                raise SolverError("the flow cannot be integrated: the links are not finite")
            growth = _SAFETY * (tolerance / error) ** (1 / 3) if error else _MOST_GROWTH
            wanted = min(step * min(growth, _MOST_GROWTH), longest_flow_step(self._anisotropy))
            if error > tolerance:
                self._gauge.restore(self._copy)
                continue
            t = t + step if remaining > 1 else end
            yield t

    @cached_property
    def _error(self) -> Field:
        return self._gauge.algebra.zeros()

    def _step(self, step: float, error: Field | None = None) -> None:
        self._exponent.assign()
        for stage, (gain, stride, share) in enumerate(zip(_GAINS, _STRIDES, _SHARES, strict=True)):
            self._weight[0], self._stride[0] = gain * step * _Z_PER_STAPLE_FORCE, stride
            self._stage()
            if error is not None:
                error.assign((share, self._exponent), *([(1.0, error)] if stage else []))
        self._gauge.moved()

    def _update_copy(self) -> None:
        if self._copied_version != self._gauge.version:
            self._copy.assign((1.0, self._gauge.links))
            self._copied_version = self._gauge.version

    def _largest_norm(self, field: Field) -> float:
        """The largest √(Tr X² / N) of an algebra field's links."""
        group = self._gauge.group
        return field.largest_norm(group.dimension) / math.sqrt(2 * group.colours)
