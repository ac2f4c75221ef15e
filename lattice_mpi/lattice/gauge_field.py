"""The links, and fields in their Lie algebra. Sums and stencils are collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.memory import read, write
from lattice_mpi.backends.program import Array, Call, Program
from lattice_mpi.kernels.gauge.links import (
    DISPLACEMENTS,
    LOOP_REALS,
    drift,
    plaquettes,
    reunitarise,
)
from lattice_mpi.kernels.gauge.rectangles import RECTANGLE_STEPS, rectangles
from lattice_mpi.lattice.boundary import by_time, coordinates, slice_sums
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.halo_field import HaloField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import Settings
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.loops import PLAQUETTES, RECTANGLES, Loop, by_slice, count


class GaugeField:
    """The links U. Momenta and forces are fields of `algebra`, with the p_a of p_a T_a.

    `version` grows whenever the links change, so what is derived from them can be kept until then.
    They start as a copy of `links`, or else as unit matrices.

    On an open lattice the links that leave the last time slice are zero. So every loop through one
    of them vanishes, no force acts on them, and no drift or smearing changes them.
    """

    def __init__(self, lattice: Lattice, group: Group, links: Field | None = None) -> None:
        self.lattice, self.group = lattice, group
        self.algebra = Space(lattice, 4 * group.dimension)
        self.version = 0
        layout = lattice.double
        self._lanes = layout.lanes
        self.links = HaloField(lattice, 4 * group.link.reals, DISPLACEMENTS)
        self._sums = Sums(lattice.network)
        self._plaquettes = Program(
            self._sums.over(self.stencil_calls(plaquettes, self._sums, False, out=0))
        )
        self._link_rows = range(4 * layout.sites)
        project = reunitarise(self._lanes, group).over(self._link_rows, links=self.links.data)
        self._reunitarise = Program([project])
        if links is None:
            self.set_unit()
        else:
            self.restore(links)

    @classmethod
    def of(cls, settings: Settings, grid: ProcessGrid) -> "GaugeField":
        """Unit links on a new lattice."""
        lattice = Lattice(grid, is_open=settings.action.boundary.is_open)
        return cls(lattice, settings.lattice.gauge_group)

    def stencil_calls(
        self, kernel: Kernel, sums: Sums | None, variant: bool, **arguments: Array | int
    ) -> list[Call]:
        """A kernel over all sites, with the interior done while the halo travels."""
        compiled = kernel(self._lanes, self.group, self.lattice.double.lane_bits, variant)
        local = sums.local if sums else 0
        return self.links.stencil_calls(compiled, local, links=self.links.data, **arguments)

    def rectangle_calls(
        self, kernel: Kernel, sums: Sums | None, variant: bool, **arguments: Array | int
    ) -> list[Call]:
        """`stencil_calls` for a kernel that reaches as far as `RECTANGLE_STEPS`."""
        compiled = kernel(self._lanes, self.group, self.lattice.double.lane_bits, variant)
        wide = self._with_wide_halo
        calls = wide.stencil_calls(
            compiled, sums.local if sums else 0, links=wide.data, **arguments
        )
        return [self.copy_call(wide), *calls]

    @cached_property
    def _with_wide_halo(self) -> HaloField:
        """Room for a copy of the links, so that Wilson's action keeps its thin halo."""
        return HaloField(self.lattice, self.links.space.reals, RECTANGLE_STEPS)

    def copy_call(self, out: Field) -> Call:
        """out = the links."""
        return self.links.space.combination(out, [self.links], np.ones((1, 2)))

    def drift_call(self, momenta: Field, step: np.ndarray) -> Call:
        """U → exp(i · step[0] · momenta) U. Whoever runs it calls `moved` afterwards."""
        return drift(self._lanes, self.group).over(
            self._link_rows, links=self.links.data, momenta=momenta.data, step=step
        )

    def moved(self) -> None:
        """Note that the links have changed."""
        self.version += 1

    @contextmanager
    def displaced(self, direction: Field, step: float) -> Iterator[None]:
        """Move to exp(i · step · direction) U for a while, and then back exactly."""
        saved = self.links.copy()
        Program([self.drift_call(direction, np.array([step]))])()
        self.moved()
        try:
            yield
        finally:
            self.restore(saved)

    def restore(self, links: Field) -> None:
        """Go back to a copy of the links."""
        self.links.copy_from(links)
        self.moved()

    def distance(self, links: Field) -> float:
        """The largest change of a real number, from a copy of the links."""
        change = links.space.zeros()
        change.assign((1.0, self.links), (-1.0, links))
        return change.largest_norm(reals=1)

    def reunitarise(self) -> None:
        self._reunitarise()
        self.moved()

    def set_unit(self) -> None:
        unit = self._stored(np.eye(self.group.colours))
        write(self.links.data, np.tile(unit.view(np.float64).ravel(), 4)[:, None])
        self._cut()

    def set_random(self, noise: Noise) -> None:
        """Draw each link from the Haar measure."""
        noise.fill_gaussian(self.links, "links", variance=1.0)
        # A second pass repairs the digits lost on rows that were nearly parallel.
        self.reunitarise()
        self.reunitarise()
        self._cut()

    def _cut(self) -> None:
        """Remove the links that an open lattice lacks, from new links."""
        if self.lattice.is_open:
            is_kept = coordinates(self.lattice)[0] < self.lattice.grid.extents[0] - 1
            links = np.array(read(self.links.data))
            links[:, : self.group.link.reals] = np.where(
                is_kept[:, None], links[:, : self.group.link.reals], 0.0
            )
            write(self.links.data, links)
        self.moved()

    def set_block(self, block: np.ndarray) -> None:
        """Take this rank's complex [t, x, y, z, direction, N, N]."""
        shape = (*self.lattice.grid.local_extents, 4, self.group.colours, self.group.colours)
        if block.shape != shape:
            raise ValueError(f"the links have shape {block.shape}, not {shape}")
        self.links.set_block(self._stored(block))
        self._cut()

    def _stored(self, matrices: np.ndarray) -> np.ndarray:
        """The rows that are kept, real or complex."""
        rows = matrices[..., : self.group.link.rows, :]
        return rows.real.astype(float) if self.group.link.real else rows.astype(complex, copy=False)

    def block(self) -> np.ndarray:
        """This rank's complex [t, x, y, z, direction, N, N]."""
        kind = self.group.link
        reals = self.links.block()
        rows = reals.astype(complex) if kind.real else reals.view(complex)
        whole = kind.whole(rows.reshape(*rows.shape[:4], 4, kind.rows, kind.size))
        if self.lattice.is_open:
            whole[-1] += 0.0  # drops the signs of zeros, which a resumed run would not repeat
        return whole

    def set_algebra_block(self, field: Field, block: np.ndarray) -> None:
        """Fill an algebra field from Hermitian matrices [t, x, y, z, direction, N, N].

        What lies outside the group's algebra is dropped.
        """
        field.set_block(2 * np.einsum("aij,...ji->...a", self.group.generators, block).real)

    def plaquette(self) -> float:
        """The mean of Re Tr U_p / N. One that lies in an open boundary counts half."""
        if self.lattice.is_open:
            return self._open_sums[0].mean()
        self._plaquettes()
        return float(self._sums.total[0]) / (6 * self.lattice.grid.volume * self.group.colours)

    def rectangle(self) -> float:
        """The same over the loops of 2×1 links."""
        if self.lattice.is_open:
            return self._open_sums[1].mean()
        self._rectangles()
        return float(self._sums.total[0]) / (12 * self.lattice.grid.volume * self.group.colours)

    @cached_property
    def _rectangles(self) -> Program:
        return Program(self._sums.over(self.rectangle_calls(rectangles, self._sums, False, out=0)))

    @cached_property
    def _open_sums(self) -> list["LoopSum"]:
        slices = self.lattice.grid.extents[0]
        return [LoopSum(self, by_slice(kinds, slices, True)) for kinds in (PLAQUETTES, RECTANGLES)]

    def loop_traces(self, with_rectangles: bool) -> Field:
        """On each site, Σ Re Tr U over the loops of each `Loop`. The next call overwrites it."""
        traces, programs = self._traces
        if with_rectangles not in programs:
            calls = self.stencil_calls(plaquettes, None, True, out=traces.data)
            if with_rectangles:
                calls += self.rectangle_calls(rectangles, None, True, out=traces.data)
            programs[with_rectangles] = Program(calls)
        programs[with_rectangles]()
        return traces

    @cached_property
    def _traces(self) -> tuple[Field, dict[bool, Program]]:
        return Space(self.lattice, LOOP_REALS).zeros(), {}

    def plaquettes_by_slice(self) -> np.ndarray:
        """[time, spatial or temporal]: the mean of Re Tr U_p / N over those that start there."""
        grid = self.lattice.grid
        sums = slice_sums(self.loop_traces(with_rectangles=False))[:, :2]
        return sums / (3 * self.group.colours * grid.volume / grid.extents[0])


class LoopSum:
    """Loops with the weights [time, `Loop`] of `table`, which add up to `count`."""

    def __init__(self, gauge: GaugeField, table: np.ndarray) -> None:
        lattice, self._gauge = gauge.lattice, gauge
        self.weights = by_time(lattice, np.pad(table, ((0, 0), (0, LOOP_REALS - len(Loop)))))
        self.count = count(table, lattice.is_open) * lattice.grid.volume / len(table)
        self._has_rectangles = bool((table * RECTANGLES).any())

    def mean(self) -> float:
        """Of Re Tr U / N."""
        traces = self._gauge.loop_traces(self._has_rectangles)
        return traces.inner(self.weights) / (self.count * self._gauge.group.colours)


def trace_product(left: Field, right: Field) -> float:
    """Σ Tr(A B) of two algebra fields."""
    return 0.5 * left.inner(right)


def block_squares(force: Field) -> np.ndarray:
    """Σ Tr F² over each 2⁴ block of this rank's sites."""
    density = 0.5 * force.squares(force.space.sites, force.space.reals)
    block = force.space.layout.to_block(density[:, None, :])
    pairs = [size for extent in block.shape[:4] for size in (extent // 2, 2)]
    return block.reshape(pairs).sum(axis=(1, 3, 5, 7))
