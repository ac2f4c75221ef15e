"""The Wilson operator D(m), plain or even-odd, in both precisions. Applying it is collective.

plain      D = 4 + m + Hop                  on all sites
even-odd   D = (4 + m)² - Hop_eo Hop_oe     on the even sites
"""

from dataclasses import replace

import numpy as np

from lattice_mpi.dirac.hopping import Diagonal, Hopping
from lattice_mpi.kernels import linear
from lattice_mpi.kernels.hop import Products, represent_links
from lattice_mpi.kernels.program import Call, Program
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.theory.representations import Representation


class Wilson:
    """D at the mass last given to `prepare`. All terms share one, and with it their workspace.

    `space` holds the fields in double precision, and `sloppy_space` those in the precision of the
    solver's inner iterations.
    """

    def __init__(
        self,
        gauge: GaugeField,
        matter: Representation,
        even_odd: bool = True,
        antiperiodic: bool = True,
        mixed: bool = True,
    ) -> None:
        self.gauge, self._matter = gauge, matter
        self._even_odd, self._antiperiodic = even_odd, antiperiodic
        lattice, reals = gauge.lattice, matter.spinor_reals
        self.space = Space(lattice, reals, even_odd)
        self.sloppy_space = Space(lattice, reals, even_odd, single=True) if mixed else self.space
        spaces = dict.fromkeys([self.space, self.sloppy_space])
        self.hopping = {space: Hopping(lattice, space.layout, matter) for space in spaces}
        self._odd = {space: space.zeros().data for space in spaces if even_odd}
        self._factors = {gamma5: np.zeros((2, 2)) for gamma5 in (False, True)}
        self._represent = Program(self._represent_calls())
        self._links_version, self._mass = -1, float("nan")

    def diagonal(self, mass: float) -> float:
        """The part of D(m) that depends on the mass."""
        return (4 + mass) ** 2 if self._even_odd else 4 + mass

    def prepare(self, mass: float) -> None:
        """Make the calls act as D(mass) on the present links."""
        if self._links_version != self.gauge.version:
            self._represent()
            self._links_version = self.gauge.version
        if mass != self._mass:
            upper = np.array([self.diagonal(mass), -1.0 if self._even_odd else 1.0])
            self._factors[False][:] = upper
            self._factors[True][:] = upper, -upper
            self._mass = mass

    def application(
        self,
        out: Field,
        source: Field,
        gamma5: bool = False,
        products: Products = (),
        other: Field | None = None,
        sums: Sums | None = None,
    ) -> list[Call]:
        """The calls for out = D source, or for γ5 D source; see `solvers.operator.Operator`."""
        hopping = self.hopping[out.space]
        common = Diagonal(
            source.data, self._factors[gamma5], products, 0, sums.local if sums else 0
        )
        calls = []
        for parity in (0,) if self._even_odd else (0, 1):
            neighbours = self._odd[out.space] if self._even_odd else source.parity(1 - parity)
            if self._even_odd:
                calls += hopping.hop(1, neighbours, source.data)
            diagonal = replace(
                common, field=source.parity(parity), other=(other or source).parity(parity)
            )
            calls += hopping.hop(parity, out.parity(parity), neighbours, diagonal)
        return calls

    def derivative(self, out: Field, chi: Field, psi: Field, weight: np.ndarray) -> list[Call]:
        """The calls that add the force of weight[0] · Re χ† γ5 D ψ to the algebra field `out`."""
        hopping = self.hopping[self.space]
        calls = []
        if self._even_odd:
            # δD = -(δHop Hop + Hop δHop): the plain form again, with -Hop χ and -Hop ψ as the odd
            # halves.
            sides = [(chi.data, self._odd[self.space]), (psi.data, self.space.scratch.data)]
            for even, odd in sides:
                calls += hopping.hop(1, odd, even, Diagonal(even, np.array([[0.0, -1.0]] * 2)))
        else:
            sides = [(field.parity(0), field.parity(1)) for field in (chi, psi)]
        # γ5 Hop is Hermitian, so the backward legs are the forward ones with χ and ψ swapped.
        for left, right in (sides, sides[::-1]):
            for parity in (0, 1):
                calls += hopping.derivative(
                    parity, out.parity(parity), left[parity], right[1 - parity], weight
                )
        return calls

    def _represent_calls(self) -> list[Call]:
        lattice, exact = self.gauge.lattice, self.hopping[self.space]
        layout, grid = lattice.double, lattice.grid
        signs = Space(lattice, 1).zeros().data
        last_slice = layout.positions()[..., 0] + grid.origin[0] == grid.extents[0] - 1
        signs[:, 0] = np.where(last_slice & self._antiperiodic, -1, 1)
        calls = [
            represent_links(layout.lanes, self._matter).over(
                range(layout.sites),
                out=exact.links,
                links=self.gauge.links.data,
                signs=signs,
                stride=exact.stride,
            )
        ]
        if self.sloppy_space is not self.space:
            sloppy = self.hopping[self.sloppy_space]
            demote = linear.demote(lattice.single.lanes, layout.lanes, self._matter.link.reals)
            rows = range(4 * sloppy.stride)
            calls.append(demote.over(rows, out=sloppy.links, source=exact.links, factor=np.ones(1)))
        return calls
