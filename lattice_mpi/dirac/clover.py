"""The clover term, as a `dirac.site.SiteTerm`. All that follows the links is collective.

    K = -(csw/2) Σ_{μ<ν} γ_μ γ_ν F_μν,  with F made of the represented links

    standard      A = w + K + iμγ5            Sheikholeslami, Wohlert, Nucl. Phys. B259 (1985) 572
    exponential   A = w exp(K / w) + iμγ5     Francis, Fritzsch, Lüscher, Rago, arXiv:1911.04533

The blocks hold B = 1 + K / w or exp(K / w), so that A / w = B + iτγ5 with τ = μ / w.

Next to an open boundary, w + c_F - 1 takes the place of the first w of each form, and on the
boundary K is zero (Lüscher and Schaefer, arXiv:1206.2809).
"""

import math
from functools import partial

import numpy as np

from lattice_mpi.backends.memory import zero
from lattice_mpi.backends.program import Call, Program
from lattice_mpi.dirac.hopping import HoppingTerm
from lattice_mpi.dirac.site import Halves, SiteMatrix
from lattice_mpi.kernels.algebra import fixed_point
from lattice_mpi.kernels.fermions import blocks, clover, hop
from lattice_mpi.kernels.fermions.site_matrix import block_words
from lattice_mpi.kernels.gauge.field_strength import CLOVER_STEPS, PLANES
from lattice_mpi.kernels.linear import vectors
from lattice_mpi.lattice.boundary import by_time
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.halo_field import HaloField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.lattice.precision import demotion
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species


def _numbers(species: Species, lattice: Lattice) -> np.ndarray:
    """[time, 3], for `kernels.fermions.clover`. The exponential form has them in its exponent."""
    couplings = -np.array(species.clover_coefficients) / (2 * species.diagonal)
    table = np.tile([*couplings, 1.0], (lattice.grid.extents[0], 1))
    if lattice.is_open:
        table[[0, -1], :2] = 0.0
        table[[1, -2], 2] += (species.c_f - 1) / species.diagonal
    if species.clover == "exponential":
        table[:, 2] = np.log(table[:, 2])
    return table


class CloverTerm:
    """The blocks B and the odd sites' inverses, on the links of `gauge`, for a hopping term."""

    def __init__(
        self, hopping: HoppingTerm, species: Species, gauge: GaugeField, pool: Pool
    ) -> None:
        self._hopping, self._gauge, self._lattice = hopping, gauge, gauge.lattice
        self._matter = Representation(gauge.group, species.representation)
        self.diagonal = species.diagonal
        self._twist = species.twisted_mass / self.diagonal
        # A split doublet needs the same two blocks of an inverse as a twisted one.
        self._is_twisted = bool(species.twisted_mass or species.epsilon)
        self._twist_squared = self._twist**2 - (species.epsilon / self.diagonal) ** 2
        self._inverse_weights = (1.0, -1j * self._twist) if self._is_twisted else (1.0,)
        self._by_slice = _numbers(species, self._lattice)
        self._numbers = by_time(self._lattice, self._by_slice)
        self._size, link_reals = 2 * self._matter.dimension, self._matter.link.reals
        shared = partial(pool.one, HaloField, self._lattice)
        self._links = shared(4 * link_reals, CLOVER_STEPS, content=(gauge, self._matter))
        self._insertions = shared(len(PLANES) * link_reals, CLOVER_STEPS, content="scratch")
        self._blocks = self._in_each_precision(2, half=False)
        self._inverses = self._in_each_precision(2 * len(self._inverse_weights), half=True)
        self._determinants = Space(self._lattice, 2, even_only=True).zeros()
        all_sites = self._blocks[False].space
        self._slopes = all_sites.zeros()  # the Y of δS = Σ Tr(Y δB)
        self._exponent = all_sites.zeros() if species.clover == "exponential" else None
        self._update = Program(self._update_calls())
        self._sums, self._weight = Sums(self._lattice.network), np.zeros(1)
        self._clear_slopes = Program([zero(self._slopes.data)])
        self._bind_log_determinant()
        self._forces: dict[Field, Program] = {}
        self._links_version = -1

    def _in_each_precision(self, count: int, half: bool) -> dict[bool, Field]:
        """Fields of so many blocks a site, by whether they are in single precision."""
        fields = {False: Space(self._lattice, count * self._size**2, half).zeros()}
        if self._hopping.mixed:
            words = block_words(self._size, self._hopping.short)
            fields[True] = Space(self._lattice, count * words, half, single=True).zeros()
        return fields

    def _demotion(self, out: Field, source: Field) -> Call:
        if not self._hopping.short:
            return demotion(out, source)
        single, double = out.space.layout.lanes, source.space.layout.lanes
        count = source.space.reals // self._size**2
        kernel = fixed_point.shorten_blocks(single, double, self._size, count)
        return kernel.over(range(out.space.sites), out=out.data, source=source.data)

    def update(self) -> None:
        if self._links_version != self._gauge.version:
            self._update()
            self._links_version = self._gauge.version

    def _update_calls(self) -> list[Call]:
        layout, exact = self._lattice.double, self._blocks[False]
        represent = hop.represent_links(layout.lanes, self._matter, False)
        fields = {"out": self._links.data, "links": self._gauge.links.data}
        calls = [represent.over(range(layout.sites), 0, factors=0, stride=1, spacing=4, **fields)]
        calls += self._links.stencil_calls(
            clover.clover_blocks(layout.lanes, self._matter.link, layout.lane_bits),
            out=(self._exponent or exact).data,
            links=self._links.data,
            numbers=self._numbers.data,
        )
        calls += self._exponential_calls(exact, with_direction=False)
        calls.append(
            blocks.inverse(layout.lanes, self._size, self._is_twisted).over(
                range(2 * layout.half),
                out=self._inverses[False].data,
                determinants=self._determinants.data,
                blocks=exact.parity(1),
                twist_squared=np.array([self._twist_squared]),
            )
        )
        if self._hopping.mixed:
            calls += [self._demotion(x[True], x[False]) for x in (self._blocks, self._inverses)]
        return calls

    def _exponential_calls(self, out: Field, with_direction: bool) -> list[Call]:
        if self._exponent is None:
            return []
        largest = (np.abs(self._by_slice) @ [3, 3, 1]).max()  # no F_μν has a norm above 1
        squarings = max(0, math.ceil(math.log2(largest / blocks.SMALL_NORM)))
        layout = self._lattice.double
        call = blocks.exponential(layout.lanes, self._size, with_direction).over(
            range(2 * layout.sites),
            out=out.data,
            exponent=self._exponent.data,
            series=blocks.SERIES,
            scale=np.array([0.5**squarings]),
            squarings=squarings,
        )
        return [call]

    def matrix(self, space: Space, parity: int) -> SiteMatrix:
        stored = self._blocks[space.layout.lanes.single].parity(parity)
        return SiteMatrix(1j * self._twist, (1.0,), stored, self._hopping.on(space).short)

    def odd_inverse(self, space: Space) -> SiteMatrix:
        stored = self._inverses[space.layout.lanes.single].data
        return SiteMatrix(0j, self._inverse_weights, stored, self._hopping.on(space).short)

    def odd_log_determinant(self) -> float:
        """log |det(A_oo / w)|."""
        self._add_logarithms()
        return self._sums.total.item(0) * (0.5 if self._is_twisted else 1.0)

    def begin_force(self) -> None:
        self._clear_slopes()

    def note_odd_log_determinant(self, weight: float) -> None:
        """Note weight · `odd_log_determinant` for `add_force`: its Y is Re (B + iτ)⁻¹."""
        self._weight[0] = weight
        self._add_inverses()

    def _bind_log_determinant(self) -> None:
        lanes, rows = self._lattice.double.lanes, range(2 * self._lattice.double.half)
        logarithms = vectors.sum_of_logarithms(lanes).over(
            rows, self._sums.local, field=self._determinants.data
        )
        self._add_logarithms = Program(self._sums.over([logarithms]))
        add_inverses = vectors.place_scaled(lanes, True).over(
            rows,
            out=self._slopes.parity(1),
            source=self._inverses[False].data,
            reals=self._size**2,
            out_stride=self._size**2,
            source_stride=self._size**2 * len(self._inverse_weights),
            factor=self._weight,
        )
        self._add_inverses = Program([add_inverses])

    def derivative(
        self, chi: Halves, psi: Halves, weight: np.ndarray, scales: tuple[float, float]
    ) -> list[Call]:
        layout = self._lattice.double
        return [
            blocks.add_outer_products(layout.lanes, self._size).over(
                range(2 * layout.half),
                out=self._slopes.parity(parity),
                chi=chi[parity],
                psi=psi[parity],
                weight=weight,
                factors=np.array([scale, -scale]) / 2,
            )
            for parity, scale in enumerate(scales)
        ]

    def add_force(self, out: Field) -> None:
        if out not in self._forces:
            self._forces[out] = Program(self._force_calls(out))
        self._forces[out]()

    def _force_calls(self, out: Field) -> list[Call]:
        """The links' halo is still there from `update`."""
        layout, representation = self._lattice.double, self._matter
        inserted = self._insertions
        return [
            # Tr(Y δ exp X) = Tr(Y' δX), where Y' is the derivative of exp X along Y.
            *self._exponential_calls(self._slopes, with_direction=True),
            clover.insertions(layout.lanes, representation.link).over(
                range(layout.sites),
                out=inserted.data,
                blocks=self._slopes.data,
                numbers=self._numbers.data,
            ),
            *inserted.stencil_calls(
                clover.leaf_force(layout.lanes, representation, layout.lane_bits),
                out=out.data,
                links=self._links.data,
                inserted=inserted.data,
            ),
        ]
