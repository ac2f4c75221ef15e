"""What a run file may say of the rational function of a species' unpaired flavours."""

from dataclasses import dataclass

from lattice_mpi.schema.keys import key
from lattice_mpi.schema.values import integer, real, several, where
from lattice_mpi.theory.approximation import LEAST_ERROR, RationalFunction, inverse_power

# The widest range. Beyond it, no solver in double precision can tell the lowest mode from zero.
LARGEST_RATIO = 1e14
_MAX_SPLIT_POLES = 40  # a usual function has about 15 in all

_SPLIT = where(
    several(integer(1, _MAX_SPLIT_POLES), 3),
    lambda sizes: sum(sizes) <= _MAX_SPLIT_POLES,
    f"up to three numbers of poles, with at most {_MAX_SPLIT_POLES} in all",
)
_RANGE = where(
    several(real(1e-20, 1e20)),
    lambda ends: len(ends) == 2 and 2 <= ends[1] / ends[0] <= LARGEST_RATIO,
    f"[low, high], with high from 2 to {LARGEST_RATIO:g} times low",
)


@dataclass(frozen=True)
class RationalOptions:
    """The table `rational` of a species."""

    split: tuple[int, ...] = key(_SPLIT, (), always=True)
    """Divides the poles among several terms, each with its own pseudofermion and force. It gives
    the poles of every term but the last, lightest first."""
    error: float = key(real(LEAST_ERROR, 1e-4), 1e-8, always=True)
    """The function's largest relative error in its range. Nothing corrects the ensemble for it."""
    range: tuple[float, float] | None = key(_RANGE, None, unset="follows the spectrum")
    """It must hold all eigenvalues of (γ5 D)², with even-odd preconditioning if the run has it."""

    @property
    def parts(self) -> int:
        """The number of terms that the poles are shared among."""
        return len(self.split) + 1

    def factors(self, flavours: float, low: float, high: float) -> list[RationalFunction]:
        """One function for each part. Their product is x^(-flavours/2) from `low` to `high`."""
        whole = inverse_power(flavours / 2, low, high, self.error, sum(self.split) + 1)
        return whole.split(self.split)
