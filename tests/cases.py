"""One random gauge field, held both by the package and by the reference.

A test that takes a `Case` is collective: `tests/lattice/test_halo.py` runs it on several ranks.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
import pytest

from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.factory import dirac_operator
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.theory.boundary import Boundary, TimeBoundary
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.species import Species
from tests.effort import cases
from tests.reference import dirac, group, site_terms


@dataclass(frozen=True)
class Case:
    extents: tuple = (6, 4, 10, 2)
    colours: int = 2
    representation: str = "fundamental"
    even_odd: bool = True
    time_boundary: TimeBoundary = TimeBoundary.ANTIPERIODIC
    vector_bits: int | None = None
    ranks: tuple | None = None
    family: str = "SU"
    csw: float = 0.0
    clover: str = "standard"
    twisted_mass: float = 0.0
    hasenbusch: str = "mass"
    short: bool = False

    @property
    def group(self):
        return f"{self.family}{self.colours}"

    def species(self, mass, **more):
        site = ("csw", "clover", "twisted_mass", "hasenbusch")
        return Species(mass, self.representation, **{k: getattr(self, k) for k in site} | more)

    def __str__(self):
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        return "-".join(f"{name}={getattr(self, name)}" for name in changed).replace(" ", "")


# Half of an extent may be odd or even, and the first odd one decides which directions fill lanes.
LAYOUTS = cases(
    [
        Case(),
        Case(
            extents=(4, 6, 8, 4),
            even_odd=False,
            time_boundary=TimeBoundary.PERIODIC,
            vector_bits=256,
        ),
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
SMALL = (2, 4, 6, 4)
SITE_TERMS = [
    Case(csw=1.3),
    Case(csw=1.3, clover="exponential", even_odd=False, hasenbusch="twisted"),
    Case(twisted_mass=0.3),
    Case(csw=1.3, clover="exponential", twisted_mass=0.3, hasenbusch="twisted"),
    pytest.param(Case(colours=3, csw=1.3), marks=pytest.mark.slow),
    pytest.param(Case(representation="adjoint", csw=1.3, twisted_mass=0.3), marks=pytest.mark.slow),
    *cases(
        [],
        [
            Case(csw=1.3, twisted_mass=0.3, even_odd=False),
            Case(extents=(4, 8, 4, 12), csw=1.3, vector_bits=512),
            Case(csw=1.3, vector_bits=128),
            Case(colours=3, csw=1.3, clover="exponential"),
            Case(SMALL, colours=3, representation="symmetric", csw=1.3),
            Case(SMALL, colours=4, family="Sp", csw=1.3),
            Case(SMALL, 4, "antisymmetric", family="Sp", csw=1.3, clover="exponential"),
            Case(SMALL, colours=5, family="SO", csw=1.3, twisted_mass=0.3),
        ],
    ),
]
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

    def __init__(self, case, links=None, mixed=True, mass=-0.6):
        self.case, self.mass, self._mixed = case, mass, mixed
        self.rng = np.random.default_rng(5)
        self.grid = ProcessGrid(case.extents, case.ranks)
        is_open = case.time_boundary == TimeBoundary.OPEN
        lattice = Lattice(self.grid, case.vector_bits, is_open)
        self.gauge = GaugeField(lattice, Group.named(case.group))
        self.dimension = group.dimension(case.group, case.representation)
        self.reference_on = partial(
            site_terms.Dirac,
            species=case.species(mass),
            group=case.group,
            time_boundary=case.time_boundary,
            even_odd=case.even_odd,
        )
        if links is None:
            links = group.random_group(self.rng, (*case.extents, 4), case.group, roughness=0.5)
        self.links = links
        self.gauge.set_block(self.mine(links))

    def in_representation(self, representation):
        return Twin(replace(self.case, representation=representation), self.links)

    @cached_property
    def operator(self):
        case, species = self.case, self.case.species(self.mass)
        return dirac_operator(
            self.gauge,
            species,
            case.even_odd,
            Boundary(TimeBoundary(case.time_boundary)),
            self._mixed,
            case.short,
        )

    @cached_property
    def reference(self):
        return self.reference_on(self.links)

    def wilson_on(self, links):
        """The reference without a site term, which has every mass and knows its forces."""
        case = self.case
        return dirac.Wilson(
            links, case.representation, case.time_boundary, case.even_odd, case.group
        )

    def mine(self, field):
        return field[self.grid.slices]

    def random_spinor(self):
        return dirac.noise(self.rng, self.case.extents, self.dimension, self.case.even_odd)

    def random_algebra(self):
        return group.random_algebra(self.rng, (*self.case.extents, 4), self.case.group)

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

    def apply(self, spinor, space=None, gamma5=False, mu=0.0, adjoint=False):
        """The package's D or γ5 D, at a Hasenbusch mass."""
        source = self.spinor_field(spinor, space)
        out = source.space.zeros()
        self.operator.prepare(mu, adjoint)
        Program(self.operator.application(out, source, gamma5))()
        return self.spinor_block(out)


def algebra_block(gauge, field):
    """An algebra field as Hermitian matrices [t, x, y, z, direction, N, N]."""
    components = field.block().reshape(*gauge.lattice.grid.local_extents, 4, -1)
    return np.tensordot(components, gauge.group.generators, axes=1)
