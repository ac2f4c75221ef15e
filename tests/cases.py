"""One random gauge field, held both by the package and by the reference.

A test that takes a `Case` is collective: `tests/lattice/test_halo.py` runs it on several ranks.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
import pytest

from lattice_mpi.dirac.wilson import Wilson
from lattice_mpi.kernels.program import Program
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from tests.effort import cases
from tests.reference import dirac, group


@dataclass(frozen=True)
class Case:
    extents: tuple = (6, 4, 10, 2)
    colours: int = 2
    representation: str = "fundamental"
    even_odd: bool = True
    time_boundary: str = "antiperiodic"
    vector_bits: int | None = None
    ranks: tuple | None = None

    def __str__(self):
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        return "-".join(f"{name}={getattr(self, name)}" for name in changed).replace(" ", "")


# Half of an extent may be odd or even, and the first odd one decides which directions fill lanes.
LAYOUTS = cases(
    [
        Case(),
        Case(extents=(4, 6, 8, 4), even_odd=False, time_boundary="periodic", vector_bits=256),
        Case(extents=(4, 8, 4, 12), vector_bits=512),
        Case(vector_bits=128),
    ],
    [
        Case(extents=extents, even_odd=even_odd, vector_bits=bits)
        for extents in [(2, 2, 2, 2), (8, 4, 6, 4), (4, 4, 8, 10), (4, 12, 20, 4)]
        for bits, even_odd in [(128, False), (256, True), (512, False)]
    ],
)
THEORIES = cases(
    [
        Case(),
        Case(colours=3),
        Case(representation="adjoint"),
        Case(representation="symmetric"),
        Case(colours=3, representation="antisymmetric"),
    ],
    [
        Case(colours=3, representation="adjoint"),
        Case(colours=3, representation="symmetric"),
        *(
            Case(extents=(2, 4, 6, 2), colours=4, representation=representation)
            for representation in ("fundamental", "antisymmetric", "symmetric", "adjoint")
        ),
        Case(colours=3, vector_bits=128),
        Case(extents=(4, 8, 4, 4), colours=3, vector_bits=512),
    ],
)
EVERY_CASE = [*LAYOUTS, *THEORIES[1:]]
GROUPS = [Case(), Case(colours=3), Case(colours=4)]
GAUGE_CASES = [*LAYOUTS, *GROUPS[1:]]


def for_each(chosen):
    return pytest.mark.parametrize("case", chosen, ids=lambda case: str(case) or "default")


def assert_close(found, expected, tolerance=1e-13):
    """The largest difference, against the largest expected entry."""
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


class Twin:
    """`links` and the arrays that methods take are global; those that they return are blocks."""

    def __init__(self, case, links=None, mixed=True):
        self.case, self._mixed = case, mixed
        self.rng = np.random.default_rng(5)
        self.grid = ProcessGrid(case.extents, case.ranks)
        self.gauge = GaugeField(Lattice(self.grid, case.vector_bits), Group(case.colours))
        self.dimension = group.dimension(case.colours, case.representation)
        self.wilson_on = partial(
            dirac.Wilson,
            representation=case.representation,
            time_boundary=case.time_boundary,
            even_odd=case.even_odd,
        )
        if links is None:
            links = group.random_group(self.rng, (*case.extents, 4), case.colours, roughness=0.5)
        self.links = links
        self.gauge.set_block(self.mine(links))

    def in_representation(self, representation):
        return Twin(replace(self.case, representation=representation), self.links)

    @cached_property
    def operator(self):
        case = self.case
        matter = Representation(self.gauge.group, case.representation)
        antiperiodic = case.time_boundary == "antiperiodic"
        return Wilson(self.gauge, matter, case.even_odd, antiperiodic, self._mixed)

    @cached_property
    def reference(self):
        return self.wilson_on(self.links)

    def mine(self, field):
        return field[self.grid.slices]

    def random_spinor(self):
        return dirac.noise(self.rng, self.case.extents, self.dimension, self.case.even_odd)

    def random_algebra(self):
        return group.random_algebra(self.rng, (*self.case.extents, 4), self.case.colours)

    def spinor_field(self, spinor, space=None):
        field = (space or self.operator.space).zeros()
        field.set_block(self.mine(spinor).astype(complex))
        return field

    def algebra_field(self, algebra):
        field = self.gauge.algebra.zeros()
        self.gauge.set_algebra_block(field, self.mine(algebra))
        return field

    def spinor_block(self, field):
        return field.block().view(complex).reshape(*self.grid.local_extents, 4, -1)

    def apply(self, mass, spinor, space=None, gamma5=False):
        """The package's D(mass), or γ5 D(mass)."""
        source = self.spinor_field(spinor, space)
        out = source.space.zeros()
        self.operator.prepare(mass)
        Program(self.operator.application(out, source, gamma5))()
        return self.spinor_block(out)


def algebra_block(gauge, field):
    """An algebra field as Hermitian matrices [t, x, y, z, direction, N, N]."""
    components = field.block().reshape(*gauge.lattice.grid.local_extents, 4, -1)
    return np.tensordot(components, gauge.group.generators, axes=1)
