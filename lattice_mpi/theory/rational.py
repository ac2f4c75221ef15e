"""What a run file may say of the rational function of a species' unpaired flavours."""

import math
from dataclasses import dataclass

from lattice_mpi.schema.keys import key
from lattice_mpi.schema.values import integer, real, several, where
from lattice_mpi.theory.approximation import (
    LEAST_ERROR,
    RationalFunction,
    error_of_degree,
    inverse_power,
)

# The widest range. Beyond it, no solver in double precision can tell the lowest mode from zero.
LARGEST_RATIO = 1e14
_MAX_SPLIT_POLES = 40  # a usual function has about 15 in all
_USUAL_ERROR, _LARGEST_ERROR = 1e-8, 0.1
# Of the error times the root of the number of modes, which bounds the spread of the correcting
# factor's logarithm. Below it, 10,000 independent samples are biased by under 0.1 errors.
_NEGLIGIBLE = 1e-3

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
    error: float = key(real(LEAST_ERROR, _LARGEST_ERROR), _USUAL_ERROR, always=True)
    """The function's largest relative error in its range. If that could matter on the lattice in
    use, the run measures the factor that corrects it."""
    degree: int | None = key(integer(1, _MAX_SPLIT_POLES), None, unset="follows `error`")
    """The number of poles, in place of `error`. It needs a `range`."""
    range: tuple[float, float] | None = key(_RANGE, None, unset="follows the spectrum")
    """It must hold all eigenvalues of (γ5 D)², with even-odd preconditioning if the run has it."""

    @property
    def parts(self) -> int:
        """The number of terms that the poles are shared among."""
        return len(self.split) + 1

    def whole(self, flavours: float, low: float, high: float) -> RationalFunction:
        """The function that is x^(-flavours/2) from `low` to `high`."""
        if self.degree:
            return inverse_power(flavours / 2, low, high, math.inf, self.degree)
        return inverse_power(flavours / 2, low, high, self.error, sum(self.split) + 1)

    def factors(self, flavours: float, low: float, high: float) -> list[RationalFunction]:
        """One function for each part. Their product is the `whole`."""
        return self.whole(flavours, low, high).split(self.split)

    @property
    def largest_error(self) -> float:
        """Relative, in the range."""
        return (
            error_of_degree(self.degree, *self.range) if self.degree and self.range else self.error
        )

    def needs_correction(self, modes: int) -> bool:
        """Whether the error could show in averages, for an operator with so many eigenvalues."""
        return self.largest_error * math.sqrt(modes) > _NEGLIGIBLE

    def fault(self) -> str | None:
        """A key that does not fit with the others, and what is wrong with it."""
        if not self.degree:
            return None
        if not self.range:
            return "rational: degree needs a range; or leave it out, and give an error"
        if self.error != _USUAL_ERROR:
            return "rational: degree says what error says; give one of them"
        if sum(self.split) >= self.degree:
            return f"rational: split leaves none of the {self.degree} poles for the last term"
        if not LEAST_ERROR / 100 <= self.largest_error <= _LARGEST_ERROR:
            return (
                f"rational: degree {self.degree} has the error {self.largest_error:.3g} in this "
                f"range; it must be from {LEAST_ERROR / 100:g} to {_LARGEST_ERROR:g}"
            )
        return None
