"""What a run file may say of the rational function of a species' unpaired flavours."""

from dataclasses import dataclass

from lattice_mpi.theory.approximation import RationalFunction, inverse_power

# The widest range. Beyond it, no solver in double precision can tell the lowest mode from zero.
LARGEST_RATIO = 1e14


@dataclass(frozen=True)
class RationalOptions:
    """The table `rational` of a species."""

    split: tuple[int, ...] = ()  # the poles in each term but the last, lightest first
    error: float = 1e-8  # the largest relative error of the function within its range
    range: tuple[float, float] | None = None  # of the eigenvalues of Q²; None follows the spectrum

    @property
    def parts(self) -> int:
        """The number of terms that the poles are shared among."""
        return len(self.split) + 1

    def factors(self, flavours: float, low: float, high: float) -> list[RationalFunction]:
        """One function for each part. Their product is x^(-flavours/2) from `low` to `high`."""
        whole = inverse_power(flavours / 2, low, high, self.error, sum(self.split) + 1)
        return whole.split(self.split)
