"""A species: degenerate flavours with one Dirac operator."""

import math
import sys
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from lattice_mpi.schema.keys import Role, Spelling, inline, key
from lattice_mpi.schema.values import boolean, choice, integer, kind, real, several, shown
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.representations import Representation, RepresentationName
from lattice_mpi.theory.smearing import Hex, Smearing, Stout

CloverForm = Literal["standard", "exponential"]
HasenbuschKind = Literal["mass", "twisted"]

MAX_MASSES = 32


def wilson_diagonal(mass: float, spatial_hop: float = 1.0) -> float:
    """The number on the diagonal of Wilson's operator; on an isotropic lattice, 1 / 2κ."""
    return 1 + 3 * spatial_hop + mass


def mass_of_kappa(kappa: float) -> float:
    return 1 / (2 * kappa) - wilson_diagonal(0)


def typed_mass(mass: float) -> tuple[str, float]:
    """The key "mass" or "kappa" and its value, whichever states this very mass in fewer digits."""
    kappa = float(f"{1 / (2 * wilson_diagonal(mass)):.{sys.float_info.dig - 1}g}")
    is_shorter = len(repr(kappa)) < len(repr(mass)) and mass_of_kappa(kappa) == mass
    return ("kappa", kappa) if is_shorter else ("mass", mass)


@kind("a whole number up to 128, or one that ends in a half")
def _flavours(value: Any) -> float:
    """An int, unless it has a half."""
    if (count := real(0, 128)(value)) % 0.5:
        raise ValueError(f"must be a whole number, or end in a half, not {shown(value)}")
    return count if count % 1 else int(count)


_MASSES = several(real(0, 1e3, above=True), MAX_MASSES)


@dataclass(frozen=True)
class Regulator:
    """A twisted mass μ in the sampled weight, which a reweighting factor takes out again.

    With X = D†D, the first kind samples det(X + μ²), and the second det(X + μ²)² / det(X + 2μ²)
    (Lüscher and Schaefer, arXiv:1206.2809).
    """

    mu: float = key(real(0, 1e3, above=True))
    """The twisted mass μ, in openQCD's units."""
    kind: int = key(integer(1, 2), 2, always=True)
    """Which of openQCD's two kinds it is."""
    even_odd: bool = key(boolean, True, always=True)
    """Whether μ is added to the even-odd operator. That changes the sampled weight, so
    `action.even_odd` must agree with it."""


@dataclass(frozen=True)
class Species:
    """One `[[fermions]]` table."""

    mass: float = key(real(-4, 1e3, above=True))
    """The bare mass m₀."""
    kappa = Spelling(
        real(1e-3, 1e3),
        None,
        of="mass",
        to_field=mass_of_kappa,
        from_field=lambda mass: 1 / (2 * wilson_diagonal(mass)),
    )
    """The hopping parameter κ, in place of `mass`: m₀ = 1/(2κ) − 4."""
    representation: RepresentationName = key(choice(RepresentationName), "fundamental", always=True)
    """The representation of the gauge group in which the fermions lie."""
    flavours: float = key(_flavours, 2, always=True)
    """The number of degenerate Dirac flavours. Those that form no pair are sampled by the rational
    HMC. A half needs a real representation."""
    csw: float = key(real(0, 100), 0.0)
    """The coefficient of the clover term."""
    clover: CloverForm = key(choice(CloverForm), "standard")
    """The form of the clover term."""
    csw_t: float | None = key(real(0, 100), None, unset="that of `csw`")
    """The coefficient of the clover term's planes that hold time. An anisotropic species needs it.
    Its planes in space have `csw` over its `anisotropy`."""
    c_f: float = key(real(0, 10, above=True), 1.0)
    """The improvement coefficient c_F of open boundaries."""
    anisotropy: float | None = key(real(0.1, 100), None, unset="isotropic")
    """The bare anisotropy γ_f, by which the hops in space are divided. It must be stated if the
    gauge action is anisotropic."""
    twisted_mass: float = key(real(0, 1e3), 0.0)
    """The physical twisted mass of doublets. It needs an even number of flavours."""
    epsilon: float = key(real(0, 1e3), 0.0)
    """The splitting of a non-degenerate doublet, whose two flavours have the twisted masses
    `twisted_mass` ± `epsilon`."""
    stout: Stout | None = key(inline(Stout), None)
    """Stout smearing of the links in the Dirac operator, as in `{ rho = 0.1, steps = 2 }`. With
    `spatial = true` it stays within the time slices."""
    hex: Hex | None = key(inline(Hex), None)
    """HEX smearing in its place, as in `{ alpha = [0.95, 0.76, 0.38], steps = 2 }`."""
    smeared_clover: bool = key(boolean, True)
    """Whether the clover term is made of the smeared links, as the hop is."""
    reweighting: Regulator | None = key(inline(Regulator), None)
    """Twisted-mass reweighting, as in `{ mu = 0.001, kind = 2 }`."""
    mu: tuple[float, ...] = key(_MASSES, (), role=Role.ALGORITHM, always=True)
    """The Hasenbusch masses, in rising order. They split the determinant of the pairs of flavours
    into factors, and do not change the ensemble."""
    hasenbusch: HasenbuschKind = key(choice(HasenbuschKind), "mass", role=Role.ALGORITHM)
    """Whether each `mu` shifts the bare mass or acts as a twisted mass."""
    rational: RationalOptions = key(inline(RationalOptions), RationalOptions(), role=Role.ALGORITHM)
    """The rational function for the flavours that form no pair, as in `{ error = 1e-10 }`."""

    @property
    def pairs(self) -> int:
        """The pairs of degenerate flavours, each of which has ordinary pseudofermions."""
        return 0 if self.epsilon else int(self.flavours // 2)

    @property
    def unpaired_flavours(self) -> float:
        """The rest, which a rational function covers: 0, ½, 1 or 1½. A split doublet counts 1."""
        return 1 if self.epsilon else self.flavours % 2

    @property
    def components(self) -> int:
        """The spinors that its Dirac operator acts on together."""
        return 2 if self.epsilon else 1

    @property
    def smearing(self) -> Smearing | None:
        return self.stout or self.hex

    @property
    def spatial_hop(self) -> float:
        """The factor on the hops in space."""
        return 1 / (self.anisotropy or 1.0)

    @property
    def clover_coefficients(self) -> tuple[float, float]:
        """Of the planes in space, and of those that hold time."""
        return self.csw * self.spatial_hop, self.csw if self.csw_t is None else self.csw_t

    @property
    def has_site_blocks(self) -> bool:
        """Whether its site term differs from site to site."""
        return bool(self.csw) or self.c_f != 1

    @property
    def diagonal(self) -> float:
        return wilson_diagonal(self.mass, self.spatial_hop)

    @property
    def protecting_twist(self) -> float:
        """The twisted mass whose square the sampled D†D has beyond the measured eigenvalues.

        The Schur complement's low singular values are about twice those of D.
        """
        if self.reweighting:
            return self.reweighting.mu / (2 if self.reweighting.even_odd else 1)
        return 0.0 if self.epsilon else self.twisted_mass

    @property
    def schur_scale(self) -> float:
        """The low singular values of the even-odd operator, over those of D."""
        return 2 * abs(self.diagonal)

    @property
    def site_determinant_varies(self) -> bool:
        """Whether det A depends on the links. The exponential form is made so that it does not."""
        is_exponential = self.clover == "exponential" and not (self.twisted_mass or self.epsilon)
        return bool(self.csw) and not is_exponential

    def fault(self, group: Group) -> str | None:
        """A key that does not fit with the others, and what is wrong with it."""
        flavours, representation = self.flavours, Representation(group, self.representation)
        if any(lighter >= heavier for lighter, heavier in pairwise(self.mu)):
            return f"mu: must rise from first to last, not {list(self.mu)}"
        if flavours == 0:
            return "flavours: is 0; for pure gauge theory, leave out the mass and any [[fermions]]"
        if representation.dimension == 1:
            return (
                "representation: the antisymmetric of SU2 is the singlet, which does not couple "
                "to the links, and is not supported"
            )
        if flavours % 1 and not representation.is_real:
            return (
                f"flavours: {flavours} has a half, which needs a real representation, and the "
                f"{representation.name} of {group.name} is not real"
            )
        return self._sampling_fault() or self._operator_fault()

    def _sampling_fault(self) -> str | None:
        flavours = self.flavours
        if self.epsilon and flavours != 2:
            return f"epsilon: splits one doublet, so flavours cannot be {flavours}"
        if self.mu and not self.pairs:
            found = "a split doublet is none" if self.epsilon else f"there are {flavours}"
            return f"mu: Hasenbusch masses need a pair of flavours, and {found}"
        if self.twisted_mass and flavours % 2:
            return f"twisted_mass: is for doublets, so flavours cannot be {flavours}"
        if self.rational != RationalOptions() and not self.unpaired_flavours:
            return f"rational: {flavours} flavours are all in pairs, and need no rational function"
        if self.reweighting and (self.twisted_mass or self.epsilon):
            return "reweighting: is for quarks without a twisted mass or a splitting of their own"
        if self.reweighting and self.unpaired_flavours:
            return (
                f"reweighting: is for pairs of flavours, and there are {flavours}; give the odd "
                "one a [[fermions]] table of its own"
            )
        return self.rational.fault()

    def _operator_fault(self) -> str | None:
        if self.stout and self.hex:
            return "hex: a species has one smearing, and this one has stout too"
        if not self.csw:
            for word in ("clover", "csw_t", "smeared_clover"):
                if getattr(self, word) != getattr(Species, word):
                    return f"{word}: has no effect without csw; give that too"
        if not self.smeared_clover and not self.smearing:
            return "smeared_clover: has no effect without stout or hex"
        if self.csw and self.anisotropy and self.csw_t is None:
            return (
                "csw_t: is missing, and an anisotropic clover term needs it. At tree level it is "
                "(γ_g/γ_f + 1/ξ) / 2"
            )
        if min(self.diagonal, self.diagonal + self.c_f - 1) <= 0:
            return f"mass: at {self.mass:g}, the diagonal of the Dirac operator is not positive"
        if self.epsilon >= math.hypot(self.diagonal, self.twisted_mass):
            return f"epsilon: {self.epsilon:g} is larger than the diagonal of the Dirac operator"
        return None
