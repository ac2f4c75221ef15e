"""A species: degenerate flavours with one Dirac operator."""

from dataclasses import dataclass, field
from typing import Literal

from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.representations import RepresentationName

CloverForm = Literal["standard", "exponential"]
HasenbuschKind = Literal["mass", "twisted"]

# The fields of a species that change how the ensemble is sampled, but not the ensemble.
ALGORITHMIC = ("mu", "hasenbusch", "rational")


def wilson_diagonal(mass: float) -> float:
    """The number on the diagonal of Wilson's operator, which is 1 / 2κ."""
    return 4 + mass


def mass_of_kappa(kappa: float) -> float:
    return 1 / (2 * kappa) - wilson_diagonal(0)


@dataclass(frozen=True)
class Stout:
    """`steps` times U → exp(ρ Z) U (Morningstar and Peardon, hep-lat/0311018)."""

    rho: float
    steps: int = 1


@dataclass(frozen=True)
class Species:
    """One `[[fermions]]` table."""

    mass: float
    representation: RepresentationName = "fundamental"
    flavours: float = 2  # Dirac flavours; an int unless it has a half
    csw: float = 0.0
    clover: CloverForm = "standard"
    twisted_mass: float = 0.0
    stout: Stout | None = None
    mu: tuple[float, ...] = ()  # Hasenbusch masses, ascending
    hasenbusch: HasenbuschKind = "mass"
    rational: RationalOptions = field(default_factory=RationalOptions)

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
