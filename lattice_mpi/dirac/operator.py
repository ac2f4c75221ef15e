"""A Dirac operator: a hopping term plus a site term A. Making or applying one is collective.

    plain      D = A + Hop + s                              on all sites
    even-odd   D = w (A_ee - Hop_eo A_oo⁻¹ Hop_oe) + s      on the even sites, with w = 4 + m

The shift s makes the heavier operators of Hasenbusch's method, and is zero for the quark itself.
For a Hasenbusch mass μ it is what m → m + μ adds to Wilson's operator, or else iμγ5. Twisted-mass
reweighting adds its own twist to every s.
"""

from abc import ABC, abstractmethod
from itertools import product

import numpy as np

from lattice_mpi.backends.memory import copy
from lattice_mpi.backends.program import Array, Call
from lattice_mpi.dirac.hopping import Diagonal, HoppingTerm
from lattice_mpi.dirac.site import Halves, SiteFactors, SiteTerm
from lattice_mpi.kernels.fermions.legs import Products
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.theory.species import Species, wilson_diagonal

_BOTH = (False, True)


class DiracOperator(ABC):
    """D as last given to `prepare`; see `solvers.operator.Operator`.

    `space` holds the fields in double precision, and `sloppy_space` those in the precision of the
    solver's inner iterations. Operators may share their two terms.
    """

    power: int  # of w in the diagonal of D

    def __init__(self, hopping: HoppingTerm, site: SiteTerm, species: Species) -> None:
        self._hold(hopping, site, species)
        matrix = site.matrix(self.space, 0)
        # A real number is applied by the hop on its way out, which saves a pass over the fields.
        is_real = matrix.number == 1 and not self.shift(1.0).imag
        self.has_real_diagonal = is_real and not matrix.weights
        self._factors = {variant: SiteFactors(matrix) for variant in product(_BOTH, _BOTH)}
        self._reflected = SiteFactors(matrix)

    def _hold(self, hopping: HoppingTerm, site: SiteTerm, species: Species) -> None:
        self.hopping, self.site, self.species = hopping, site, species
        sizes = hopping.gauge.lattice, hopping.representation.spinor_reals, self.power == 2
        self.space = self.sloppy_space = Space(*sizes, components=species.components)
        if hopping.mixed:
            self.sloppy_space = Space(*sizes, single=True, components=species.components)
        self.prepared: tuple[complex, bool] | None = None  # the arguments of the last `prepare`

    def shift(self, mu: complex) -> complex:
        """The s of a Hasenbusch mass; i stands for iγ5.

        An imaginary part of `mu` adds to the twisted mass of the reweighting, in its units.
        """
        species, w = self.species, self.site.diagonal
        twist = mu.imag + (species.reweighting.mu if species.reweighting else 0.0)
        regulator = 1j * twist * w ** (self.power - 1)
        if species.hasenbusch == "twisted":
            return 1j * mu.real + regulator
        heavier = wilson_diagonal(species.mass + mu.real, species.spatial_hop)
        return heavier**self.power - w**self.power + regulator

    def prepare(self, mu: complex = 0.0, adjoint: bool = False) -> None:
        """Make the calls act on the present links as D at this Hasenbusch mass, or as γ5 D† γ5."""
        self.hopping.update()
        self.site.update()
        if self.prepared != (mu, adjoint):
            self._set_factors(self.shift(mu), adjoint)
            self.prepared = mu, adjoint

    def _set_factors(self, shift: complex, reverse: bool) -> None:
        scale, hop = self.site.diagonal**self.power, -1.0 if self.power == 2 else 1.0
        for (gamma5, adjoint), factors in self._factors.items():
            factors.set(scale, shift, hop, gamma5, adjoint != reverse)
        self._reflected.set(-scale, 2 * (scale + shift.real) - shift, -hop, adjoint=reverse)

    def application(
        self,
        out: Field,
        source: Field,
        gamma5: bool = False,
        products: Products = (),
        other: Field | None = None,
        sums: Sums | None = None,
        adjoint: bool = False,
        reflected: bool = False,
    ) -> list[Call]:
        """The calls for out = D source; see `solvers.operator.Operator`."""
        factors = self._reflected if reflected else self._factors[gamma5, adjoint]
        space = out.space
        hop, local_sums = self.hopping.on(space), sums.local if sums else 0
        calls, neighbours = self._neighbours(source, adjoint)
        for parity, hopped in enumerate(neighbours):
            result, own, others = (f.parity(parity) for f in (out, source, other or source))
            if self.has_real_diagonal:
                diagonal = Diagonal(own, factors.for_hop, products, others, local_sums)
                calls += hop.hop(parity, result, hopped, diagonal)
            else:
                matrix = self.site.matrix(space, parity)
                calls += factors.after_hop(
                    hop, parity, matrix, result, hopped, own, products, others, local_sums
                )
        return calls

    def reflection(self, out: Field, source: Field) -> list[Call]:
        """The calls for out = (2d - D) source, where d is the number on the diagonal of D."""
        return self.application(out, source, reflected=True)

    def _neighbours(self, source: Field, adjoint: bool) -> tuple[list[Call], list[Array]]:
        """What the last hop onto each parity reads, and the calls that make it."""
        return [], [source.parity(1), source.parity(0)]

    def extension(self, out: Field, source: Field) -> list[Call]:
        """The calls that put a sloppy field on all sites, so that a low mode stays one."""
        return [copy(out.data, source.data)]

    @abstractmethod
    def derivative(self, out: Field, chi: Field, psi: Field, weight: np.ndarray) -> list[Call]:
        """The calls that add the force of weight[0] · Re χ† γ5 D ψ to the algebra field `out`.

        The site term only notes its share, which `site.add_force` then adds once for many calls.
        """

    def _derivative(
        self, out: Field, chi: Halves, psi: Halves, weight: np.ndarray, scales: tuple[float, float]
    ) -> list[Call]:
        """That of Hop + scales[parity] · A / w, between fields on all sites."""
        hopping, calls = self.hopping.on(self.space), []
        # γ5 Hop is Hermitian, so the backward legs are the forward ones with χ and ψ swapped.
        for (left, right), parity in product([(chi, psi), (psi, chi)], (0, 1)):
            calls += hopping.derivative(
                parity, out.parity(parity), left[parity], right[1 - parity], weight
            )
        return calls + self.site.derivative(chi, psi, weight, scales)


class PlainOperator(DiracOperator):
    """D on all sites."""

    power = 1

    def derivative(self, out: Field, chi: Field, psi: Field, weight: np.ndarray) -> list[Call]:
        left, right = ((field.parity(0), field.parity(1)) for field in (chi, psi))
        return self._derivative(out, left, right, weight, (self.site.diagonal,) * 2)


class SchurOperator(DiracOperator):
    """The Schur complement on the even sites, for any site term."""

    power = 2

    def __init__(self, hopping: HoppingTerm, site: SiteTerm, species: Species) -> None:
        super().__init__(hopping, site, species)
        self._odd = {space: space.zeros().data for space in (self.space, self.sloppy_space)}
        inverse = site.odd_inverse(self.space)
        self._is_identity = inverse.number == 1 and not inverse.weights
        self._inverse_factors = {adjoint: SiteFactors(inverse) for adjoint in _BOTH}

    def _set_factors(self, shift: complex, reverse: bool) -> None:
        super()._set_factors(shift, reverse)
        for adjoint, factors in self._inverse_factors.items():
            factors.set(1.0, adjoint=adjoint != reverse)

    def _invert(self, space: Space, odd: Array, adjoint: bool = False) -> list[Call]:
        """odd = w A⁻¹ odd."""
        if self._is_identity:
            return []
        return [self._inverse_factors[adjoint].call(space, self.site.odd_inverse(space), odd, odd)]

    def _neighbours(self, source: Field, adjoint: bool) -> tuple[list[Call], list[Array]]:
        space = self.sloppy_space if source.space.layout.lanes.single else self.space
        hop, odd = self.hopping.on(space), self._odd[space]
        if self._is_identity:
            return hop.hop(1, odd, source.data), [odd]
        factors, inverse = self._inverse_factors[adjoint], self.site.odd_inverse(space)
        return factors.after_hop(hop, 1, inverse, odd, source.data), [odd]

    def extension(self, out: Field, source: Field) -> list[Call]:
        odd, factors = out.parity(1), np.array([[0.0, -1 / self.site.diagonal]] * 2)
        hop = self.hopping.on(source.space).hop(1, odd, source.data, Diagonal(source.data, factors))
        return [*hop, *self._invert(source.space, odd), copy(out.parity(0), source.data)]

    def derivative(self, out: Field, chi: Field, psi: Field, weight: np.ndarray) -> list[Call]:
        # δD = w δA_ee - δHop B Hop - Hop B δHop + Hop B δA_oo B Hop / w, with B = w A_oo⁻¹. That is
        # the plain form again, with -B† Hop χ and -B Hop ψ as the odd halves.
        left, right = (chi.data, self._odd[self.space]), (psi.data, self.space.scratch.data)
        calls = []
        for (even, odd), adjoint in ((left, True), (right, False)):
            calls += self._hop(1, odd, even, even, own=0.0, hop=-1.0)
            calls += self._invert(self.space, odd, adjoint)
        return calls + self._derivative(out, left, right, weight, (self.site.diagonal**2, 1.0))

    def even_source(self, out: Field, full_source: Field) -> list[Call]:
        """To solve (A + Hop) x = b, first solve D x_e = out = w b_e - Hop w A⁻¹ b_o."""
        odd, w = self._odd[self.space], self.site.diagonal
        return [
            copy(odd, full_source.parity(1)),
            *self._invert(self.space, odd),
            *self._hop(0, out.data, odd, full_source.parity(0), own=w, hop=-1.0),
        ]

    def completion(self, out: Field, even_solution: Field, full_source: Field) -> list[Call]:
        """Then out = x on all sites, with x_o = A⁻¹ (b_o - Hop x_e)."""
        odd, w = out.parity(1), self.site.diagonal
        return [
            *self._hop(1, odd, even_solution.data, full_source.parity(1), own=1 / w, hop=-1 / w),
            *self._invert(self.space, odd),
            copy(out.parity(0), even_solution.data),
        ]

    def _hop(
        self,
        parity: int,
        out: Array,
        psi: Array,
        field: Array,
        own: float,
        hop: float,
    ) -> list[Call]:
        """out = own · field + hop · Hop ψ, in double precision."""
        diagonal = Diagonal(field, np.array([[own, hop]] * 2))
        return self.hopping.on(self.space).hop(parity, out, psi, diagonal)
