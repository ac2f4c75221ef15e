"""The kernels that `bench` times, each with its work. Making or running one is collective.

Flops are counted by convention, on full complex matrices. Bytes are the least that must move if
nothing stays in the cache: each field is read once, and each result written once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.backends.memory import copy, write, writing
from lattice_mpi.backends.program import Call
from lattice_mpi.dirac.factory import dirac_operator
from lattice_mpi.dirac.operator import SchurOperator
from lattice_mpi.dirac.site import MassTerm
from lattice_mpi.kernels.linear.triad import triad
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.parallel.memory import ranks_on_node
from lattice_mpi.settings.model import Settings, SolverSettings
from lattice_mpi.solvers.methods import USUAL, named
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species

# One of the triad's three arrays, so that together they are far larger than any cache.
_TRIAD_BYTES_A_NODE = 256 << 20
_LEAST_TRIAD_BYTES = 16 << 20
_TRIAD_ROW = 8
_COPY_BYTES = 256 << 20  # several times a GPU's cache
_LIGHT_ON_A_RANDOM_FIELD = -1.7  # a solve then takes some hundred MVMs, as in a run


@dataclass(frozen=True)
class Workload:
    """Calls that can be repeated for ever. `flops` and `bytes` are summed over ranks."""

    name: str
    calls: list[Call]
    flops: float
    bytes: float


class Workloads:
    """A random gauge field in the theory of `settings`, and the kernels on it."""

    def __init__(
        self, settings: Settings, grid: ProcessGrid, vector_bits: int | None = None
    ) -> None:
        self.lattice = Lattice(grid, vector_bits)
        self._gauge = GaugeField(self.lattice, settings.lattice.gauge_group)
        self._gauge.set_random(Noise(seed=1, trajectory=0))
        representation = settings.action.first_species.representation
        self._matter = Representation(self._gauge.group, representation)
        self._wilson = dirac_operator(self._gauge, Species(0.0, representation))
        self._wilson.prepare()
        self._sums = Sums(self.lattice.network)
        d = self._matter.dimension
        self._hop_flops = 8 * d * (7 + 16 * d)
        self._hop_reals = 2 * self._matter.spinor_reals + 8 * self._matter.link.reals

    def triad(self) -> Workload:
        comm, lanes = self.lattice.grid.comm, self.lattice.double.lanes
        size = max(_TRIAD_BYTES_A_NODE // ranks_on_node(comm), _LEAST_TRIAD_BYTES)
        shape = (size // (8 * _TRIAD_ROW * lanes.width), _TRIAD_ROW, lanes.width)
        arrays = {name: self.lattice.zeros(shape, np.float64) for name in "abc"}
        for array in arrays.values():
            write(array, 1.0)  # untouched pages would all be one page of zeros
        call = triad(lanes, _TRIAD_ROW).over(range(shape[0]), 0, **arrays)
        numbers = comm.allreduce(arrays["a"].size)
        return Workload("triad", [call], 2 * numbers, 24 * numbers)

    def copy(self) -> Workload:
        """The memory's own copy, whose bytes count as read and as written."""
        out, source = (self.lattice.zeros((_COPY_BYTES,), np.uint8) for _ in range(2))
        size = self.lattice.grid.comm.size * _COPY_BYTES
        return Workload("copy", [copy(out, source)], 0, 2 * size)

    def solve(self) -> tuple[Workload, int]:
        """A whole solve by the usual method, and its MVMs."""
        species = replace(self._wilson.species, mass=_LIGHT_ON_A_RANDOM_FIELD)
        operator = SchurOperator(self._wilson.hopping, MassTerm(species), species)
        operator.prepare()
        solver = Solver(operator, SolverSettings())
        x, b = operator.space.zeros(), _filled(operator.space)
        solve = partial(solver.solve, named(USUAL), x, b, SolverSettings().tolerance)
        solve()
        return Workload("solve", [Call(solve, ())], 0, 0), solver.mvm

    def in_precision(self, precision: str) -> Iterator[Workload]:
        """The hop first. Forces and link updates exist only in double precision."""
        wilson, spinor = self._wilson, self._matter.spinor_reals
        space = wilson.space if precision == "double" else wilson.sloppy_space
        source, out = _filled(space), _filled(space)

        def workload(name: str, calls: list[Call], flops: float, reals: float) -> Workload:
            """`flops` and `reals` are those of an even site."""
            sites = self.lattice.grid.volume // 2
            size = reals * source.data.itemsize
            return Workload(name, calls, sites * flops, sites * size)

        hop = wilson.hopping.on(space).hop(0, out.data, source.data)
        yield workload("hop", hop, self._hop_flops, self._hop_reals)
        mvm = wilson.application(out, source)
        yield workload("mvm", mvm, 2 * self._hop_flops + 2 * spinor, 2 * self._hop_reals + spinor)
        update = space.combination(out, [out, source], np.full((2, 2), 0.5), self._sums)
        yield workload("update_and_norm", self._sums.over([update]), 5 * spinor, 3 * spinor)
        if precision == "double":
            for name, calls, flops, reals in self._on_links(source, out):
                yield workload(name, calls, 8 * flops, 8 * reals)

    def _on_links(self, chi: Field, psi: Field) -> Iterator[tuple[str, list[Call], float, float]]:
        """Each kernel's name and calls, and its flops and reals for one link."""
        gauge, matter = self._gauge, self._matter
        momenta, step = _filled(gauge.algebra), np.array([0.01])
        n, link, algebra = gauge.group.colours, gauge.group.link.reals, gauge.group.dimension
        product = 8 * n**3 - 2 * n**2
        # Two hops, then for each link two transported half spinors and their outer products.
        flops = self._hop_flops / 4 + 64 * matter.dimension**2
        reals = (self._hop_reals + 2 * matter.spinor_reals) / 4 + matter.link.reals + 2 * algebra
        yield "fermion_force", self._wilson.derivative(momenta, chi, psi, step), flops, reals
        kick = GaugeAction(gauge, Action(1.0)).kick_calls(momenta, step, self._sums)
        yield "gauge_force", kick, 13 * product + 10 * n**2, link + 2 * algebra
        # The exponential counts as one product. Its true cost depends on the size of the momenta.
        drift = gauge.drift_call(_filled(gauge.algebra), step)
        yield "link_update", [drift], 2 * product, 2 * link + algebra


def _filled(space: Space) -> Field:
    field = space.zeros()
    with writing(field.data) as data:
        np.random.default_rng(1).standard_normal(out=data, dtype=data.dtype)
    return field
