"""The Dirac operator of a non-degenerate twisted doublet. Making or applying one is collective.

    D_h = A + Hop + iμ γ5 τ3 - ε τ1         Frezzotti and Rossi, hep-lat/0311008

γ5 τ1 D_h is Hermitian. So the solvers get τ1 D_h, or τ1 times the Schur complement of D_h, and to
them it is a D like any other. A field holds the first flavour's sites, and then the second's.
"""

import numpy as np

from lattice_mpi.backends.memory import copy, zero
from lattice_mpi.backends.program import Array, Call
from lattice_mpi.dirac.hopping import Diagonal, HoppingTerm
from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.dirac.site import SiteTerm
from lattice_mpi.kernels.fermions.doublet import doublet_site_term
from lattice_mpi.kernels.fermions.legs import Products
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.theory.species import Species

Flavours = list[Array]  # the data of both, on the sites of one parity
_BOTH = (False, True)


def _flavours(field: Field, parity: int = 0) -> Flavours:
    return [flavour.parity(parity) for flavour in field.components]


def _factors(terms: np.ndarray, hop: float = 0.0, gamma5: bool = False) -> np.ndarray:
    """For `doublet_site_term`, from the (a, b, c) of each a + b τ1 + i c γ5 τ3."""
    lower = np.append(hop, terms * [1, 1, -1])
    return np.concatenate([np.append(hop, terms), -lower if gamma5 else lower])


class DoubletOperator(DiracOperator):
    """With even-odd if `power` is 2. Its Hasenbusch mass s lowers ε in the plain operator."""

    def __init__(self, hopping: HoppingTerm, site: SiteTerm, species: Species, power: int) -> None:
        self.power = power
        self._hold(hopping, site, species)
        twist, splitting = (x / site.diagonal for x in (species.twisted_mass, species.epsilon))
        # With A / w = B + N and N = iτγ5τ3 - eτ1, the inverse is (B - N) R, where 1/R = B² - N².
        mixing, one, none = np.array([0, -splitting, twist]), np.eye(3)[0], np.zeros(3)
        if species.has_site_blocks:
            self._terms, inverse = np.array([mixing, one]), np.array([none, one, -mixing])
        else:
            self._terms = np.array([one + mixing])
            inverse = np.array([one - mixing]) / (1 + twist**2 - splitting**2)
        self._inverse = _factors(inverse)
        self._own = {gamma5: _factors(self._terms) for gamma5 in _BOTH}
        self._odd = {x: x.zeros() for x in (self.space, self.sloppy_space) if power == 2}

    def _set_factors(self, shift: complex, reverse: bool) -> None:
        terms = self._terms * self.site.diagonal**self.power
        terms[0, 1] += shift.real
        for gamma5, factors in self._own.items():
            factors[:] = _factors(terms, -1.0 if self.power == 2 else 1.0, gamma5)

    def shift(self, mu: complex) -> complex:
        return mu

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
        assert not reflected and set(products) <= {("out", "out")}, "CG needs no more"
        space, calls = out.space, []
        if self.power == 2:
            odd = _flavours(
                self._odd[self.sloppy_space if space.layout.lanes.single else self.space]
            )
            calls += self._hops(space, 1, odd, _flavours(source)) + self._invert(space, odd)
            neighbours = [odd]
        else:
            neighbours = [_flavours(source, 1), _flavours(source, 0)]
        for parity, hopped in enumerate(neighbours):
            swapped, matrix = _flavours(out, parity)[::-1], self.site.matrix(space, parity)
            kernel = doublet_site_term(
                space.layout.lanes, space.reals // 4, len(self._terms) - 1, True, products
            )
            fields = _fields(swapped, _flavours(source, parity))
            numbers = {"blocks": matrix.blocks, "factors": self._own[gamma5]}
            local = sums.local if sums else 0
            calls += self._hops(space, parity, swapped, hopped)
            calls.append(kernel.over(range(2 * space.layout.half), local, **fields, **numbers))
        return calls

    def _hops(
        self, space: Space, parity: int, out: Flavours, psi: Flavours, factor: float = 1.0
    ) -> list[Call]:
        """out = factor · Hop ψ."""
        hop, calls = self.hopping.on(space), []
        for result, source in zip(out, psi, strict=True):
            scaling = None if factor == 1 else Diagonal(source, np.array([[0.0, factor]] * 2))
            calls += hop.hop(parity, result, source, scaling)
        return calls

    def _invert(self, space: Space, odd: Flavours) -> list[Call]:
        """odd = w A⁻¹ odd."""
        count = 2 * self.species.has_site_blocks
        kernel = doublet_site_term(space.layout.lanes, space.reals // 4, count, False, ())
        numbers = {"blocks": self.site.odd_inverse(space).blocks, "factors": self._inverse}
        return [kernel.over(range(2 * space.layout.half), 0, **_fields(odd, odd), **numbers)]

    def derivative(self, out: Field, chi: Field, psi: Field, weight: np.ndarray) -> list[Call]:
        # As for one flavour, but that τ1 pairs each flavour of χ with the other of ψ.
        calls, w = [], self.site.diagonal
        halves = [[_flavours(field, parity) for parity in (0, 1)] for field in (chi, psi)]
        if self.power == 2:
            for both, room in zip(halves, (self._odd[self.space], self.space.scratch), strict=True):
                both[1] = _flavours(room)
                calls += self._hops(self.space, 1, both[1], both[0], -1.0)
                calls += self._invert(self.space, both[1])
        lefts, rights = (list(zip(*both, strict=True)) for both in halves)
        scales = (w**2, 1.0) if self.power == 2 else (w, w)
        for left, right in zip(lefts[::-1], rights, strict=True):
            calls += self._derivative(out, left, right, weight, scales)
        return calls

    def even_source(self, out: Field, full_source: Field) -> list[Call]:
        """As that of `SchurOperator`, for a source b of the first flavour alone."""
        odd, w, hop = self._odd[self.space], self.site.diagonal, self.hopping.on(self.space)
        calls = self._first_flavour(odd, full_source.parity(1))
        for result, hopped, own in zip(_flavours(out)[::-1], _flavours(odd), (w, 0.0), strict=True):
            added = Diagonal(full_source.parity(0), np.array([[own, -1.0]] * 2))
            calls += hop.hop(0, result, hopped, added)
        return calls

    def completion(self, out: Field, even_solution: Field, full_source: Field) -> list[Call]:
        """Then out = the first flavour of D_h⁻¹ b, on all sites."""
        odd, w, hop = (
            _flavours(self._odd[self.space]),
            self.site.diagonal,
            self.hopping.on(self.space),
        )
        calls, evens = [], _flavours(even_solution)
        for result, even, own in zip(odd, evens, (1 / w, 0.0), strict=True):
            added = Diagonal(full_source.parity(1), np.array([[own, -1 / w]] * 2))
            calls += hop.hop(1, result, even, added)
        calls += self._invert(self.space, odd)
        return [*calls, copy(out.parity(0), evens[0]), copy(out.parity(1), odd[0])]

    def _first_flavour(self, odd: Field, source: Array) -> list[Call]:
        """odd = w A⁻¹ (source, 0)."""
        first, second = _flavours(odd)
        return [copy(first, source), zero(second), *self._invert(self.space, [first, second])]


def _fields(out: Flavours, source: Flavours) -> dict[str, Array]:
    return dict(zip(("first_out", "second_out", "first", "second"), out + source, strict=True))
