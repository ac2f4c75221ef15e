"""Real numbers in 16 bits, two to a 32-bit word, for the matrices and halos of an inner solve.

A number of at most 1 is kept as an integer of up to `_STEPS`, to within 1.6e-5. A word is
2¹⁶ · first + second. Converting all of it gives the first number, and after a shift the second.
Both come out `GAIN` times too large, which the caller puts right once, in its result.
"""

from collections.abc import Sequence
from typing import Any

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.backends.vector import Lanes, Vector
from lattice_mpi.kernels.algebra.numbers import TINY
from lattice_mpi.kernels.linear.vectors import in_single_precision

_STEPS = 32760  # a little below 2¹⁵, since a link is unitary only to rounding
GAIN = _STEPS * 2**16
LINK_BOUND = 0.5  # the hop's links carry its factor -½


def words(reals: int) -> int:
    """How many so many reals take."""
    return (reals + 1) // 2


def scaled_words(reals: int) -> int:
    """How many they take if they may have any size: a scale, and then the numbers in that unit."""
    return 1 + words(reals)


def load(field: Argument, reals: int) -> list[Any]:
    """The reals at the start of `field`, each times `GAIN`."""
    both = (real.to_words(bitwise=True) for real in field.load(0, words(reals)))
    return [x.to_vector(bitwise=False) for word in both for x in (word, word << 16)][:reals]


def store(field: Argument, reals: Sequence[Vector]) -> None:
    """Write numbers of at most 1 at the start of `field`."""
    packed = []
    for first, second in zip(reals[::2], [*reals[1::2], reals[-1]], strict=False):
        low = (second * _STEPS).nearest_integer()
        high = (first * _STEPS - low * 2.0**-16).nearest_integer()  # `low` will count too
        upper, lower = (part.to_words(bitwise=False) for part in (high, low))
        packed.append(((upper << 16) + lower).to_vector(bitwise=True))
    field.store(0, packed)


def load_scaled(field: Argument, reals: int, first: int = 0) -> tuple[list[Any], Vector]:
    """So many reals of `store_scaled`, from an even place on, and the factor that they lack."""
    return load(field.at(1 + first // 2, 1), reals), field[0]


def store_scaled(field: Argument, reals: Sequence[Vector]) -> None:
    """Write numbers of any size at the start of `field`."""
    largest = reals[0] * reals[0] + TINY
    for real in reals[1:]:
        largest = largest.maximum(real * real)
    inverse = largest.inverse_sqrt()
    field.store(0, [largest * inverse * (1 / GAIN)])
    store(field.at(1, 1), [real * inverse for real in reals])


@Kernel
def shorten_links(
    k: Emitter, double: Lanes, reals: int, *, out: Argument, source: Argument
) -> None:
    """From links in double precision."""
    for site in k.rows():
        link = in_single_precision(k, source.with_lanes(double), site, reals)
        store(out.at(site, words(reals)), [real * (1 / LINK_BOUND) for real in link])


@Kernel
def shorten_blocks(
    k: Emitter, double: Lanes, size: int, count: int, *, out: Argument, source: Argument
) -> None:
    """Keep B - 1, from the `count` blocks B of each site in double precision."""
    for site in k.rows():
        for index in k.count_to(count):
            reals = in_single_precision(k, source.with_lanes(double), site, size**2, count, index)
            reals[:size] = [real - 1 for real in reals[:size]]
            store_scaled(out.at(site * count + index, scaled_words(size**2)), reals)
