"""A species: degenerate flavours with one Dirac operator."""

import sys
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from lattice_mpi.schema.keys import Role, Spelling, inline, key
from lattice_mpi.schema.values import choice, integer, kind, real, several, shown
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.representations import Representation, RepresentationName

CloverForm = Literal["standard", "exponential"]
HasenbuschKind = Literal["mass", "twisted"]

MAX_MASSES = 32


def wilson_diagonal(mass: float) -> float:
    """The number on the diagonal of Wilson's operator, which is 1 / 2κ."""
    return 4 + mass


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
class Stout:
    """`steps` times U → exp(ρ Z) U (Morningstar and Peardon, hep-lat/0311018)."""

    rho: float = key(real(0, 1, above=True))
    """The weight ρ of the staples."""
    steps: int = key(integer(1, 100), 1, always=True)
    """How many times the links are smeared."""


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
    twisted_mass: float = key(real(0, 1e3), 0.0)
    """The physical twisted mass of degenerate doublets. It needs an even number of flavours."""
    stout: Stout | None = key(inline(Stout), None)
    """Stout smearing of the links in the Dirac operator, as in `{ rho = 0.1, steps = 2 }`."""
    mu: tuple[float, ...] = key(_MASSES, (), role=Role.ALGORITHM, always=True)
    """The Hasenbusch masses, in rising order. They split the determinant of the pairs of flavours
    into factors, and do not change the ensemble."""
    hasenbusch: HasenbuschKind = key(choice(HasenbuschKind), "mass", role=Role.ALGORITHM)
    """Whether each `mu` shifts the bare mass or acts as a twisted mass."""
    rational: RationalOptions = key(inline(RationalOptions), RationalOptions(), role=Role.ALGORITHM)
    """The rational function for the flavours that form no pair, as in `{ error = 1e-10 }`."""

    @property
    def pairs(self) -> int:
        """The pairs of flavours, each of which has ordinary pseudofermions."""
        return int(self.flavours // 2)

    @property
    def unpaired_flavours(self) -> float:
        """The rest, which a rational function covers: 0, ½, 1 or 1½."""
        return self.flavours % 2

    @property
    def diagonal(self) -> float:
        return wilson_diagonal(self.mass)

    @property
    def schur_scale(self) -> float:
        """The low singular values of the even-odd operator, over those of D."""
        return 2 * abs(self.diagonal)

    @property
    def site_determinant_varies(self) -> bool:
        """Whether det A depends on the links. The exponential form is made so that it does not."""
        return bool(self.csw) and (self.clover == "standard" or bool(self.twisted_mass))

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
        if self.mu and not self.pairs:
            return f"mu: Hasenbusch masses need a pair of flavours, and there are {flavours}"
        if self.twisted_mass and self.unpaired_flavours:
            return f"twisted_mass: is for degenerate doublets, so flavours cannot be {flavours}"
        if self.rational != RationalOptions() and not self.unpaired_flavours:
            return f"rational: {flavours} flavours are all in pairs, and need no rational function"
        if self.clover != Species.clover and not self.csw:
            return f'clover: "{self.clover}" has no effect without csw; give that too'
        return None
