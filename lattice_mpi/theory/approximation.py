"""Rational approximations to x^(-power), to a stated relative error. Serial.

The function of degree (n, n) interpolates x^(-power) at the 2n + 1 points where the error of
Zolotarev's function vanishes. For the power ½ it thus is Zolotarev's, the best there is (Akhiezer,
Elements of the Theory of Elliptic Functions, ch. 9). For other powers it is nearly the best, and
its zeros and poles still lie in turn on the negative axis, as for any Markov function.

The work is done in decimal arithmetic, whose results are the same on every machine.
"""

import decimal
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate, count, pairwise, zip_longest

LEAST_ERROR = 1e-13  # rounding the zeros and poles to doubles leaves a few 1e-15

_PI = Decimal(math.pi)  # it only places the points, so a double's digits are enough
_HALVINGS = 4  # the error is sampled 2⁴ times between two points, which misses a peak by under 1%
_MISSED_PEAK = 1.01

Polynomial = list[Decimal]  # the constant comes first


@dataclass(frozen=True)
class RationalFunction:
    """R(x) = scale · Π (x + zero) / (x + pole), with the zeros and the poles ascending."""

    scale: float
    zeros: tuple[float, ...]
    poles: tuple[float, ...]

    def __call__(self, x: float) -> float:
        ratios = ((x + zero) / (x + pole) for zero, pole in self._factors)
        return self.scale * math.prod(ratios)

    @property
    def _factors(self) -> list[tuple[float, float]]:
        return list(zip(self.zeros, self.poles, strict=True))

    @property
    def residues(self) -> list[float]:
        """The ρ of R(x) = scale + Σ ρ / (x + pole)."""
        return [
            self.scale
            * (zero - pole)
            * math.prod((z - pole) / (p - pole) for z, p in self._factors if p != pole)
            for zero, pole in self._factors
        ]

    @property
    def inverse_root(self) -> "RationalFunction":
        """The B with |B(iq)|² = 1 / R(q²) for real q."""
        zeros, poles = (tuple(map(math.sqrt, roots)) for roots in (self.poles, self.zeros))
        return RationalFunction(1 / math.sqrt(self.scale), zeros, poles)

    def split(self, sizes: Sequence[int]) -> list["RationalFunction"]:
        """Factors of R with this many poles each, lightest first, and one more with the rest."""
        bounds = [0, *accumulate(sizes), None]
        return [
            RationalFunction(self.scale if b is None else 1.0, self.zeros[a:b], self.poles[a:b])
            for a, b in pairwise(bounds)
        ]


@lru_cache(maxsize=64)
def inverse_power(
    power: float, low: float, high: float, error: float, least_degree: int = 1
) -> RationalFunction:
    """The R of least degree with |x^power R(x) - 1| ≤ error from `low` to `high`.

    `power` is ¼, ½ or ¾, `high` is at least twice `low`, and `error` at least `LEAST_ERROR`.
    """
    quarters = round(4 * power)
    assert quarters == 4 * power and 0 < quarters < 4 and 0 < 2 * low <= high
    assert error >= LEAST_ERROR
    with decimal.localcontext(decimal.Context(prec=30)) as context:
        ends = Decimal(low), Decimal(high)
        period = _period(*ends)
        # The other powers' errors are over half of `error_of_degree`.
        points = (2 / Decimal(min(error, 2))).ln() * period / _PI**2
        for degree in count(max(least_degree, math.ceil((points - 1) / 2))):
            context.prec = 40 + 6 * degree  # interpolation loses digits in step with the degree
            nodes = _zolotarev_nodes(ends[0], period, 2 * degree + 1)
            function = _interpolant(nodes, [1 / x.sqrt().sqrt() ** quarters for x in nodes])
            if _largest_error(function, quarters, [low, *map(float, nodes), high]) <= error:
                break
    return function


def error_of_degree(degree: int, low: float, high: float) -> float:
    """That of Zolotarev's function, to leading order. The other powers' are no larger."""
    with decimal.localcontext(decimal.Context(prec=30)):
        period = float(_period(Decimal(low), Decimal(high)))
    return 4 * math.exp(-(2 * degree + 1) * math.pi**2 / period)


def _period(low: Decimal, high: Decimal) -> Decimal:
    """π K/K' for the modulus k² = 1 - low/high, by the arithmetic-geometric mean."""

    def mean_with_one(b: Decimal) -> Decimal:
        a = Decimal(1)
        for _ in range(16):  # the digits double each time
            a, b = (a + b) / 2, (a * b).sqrt()
        return a

    return _PI * mean_with_one((1 - low / high).sqrt()) / mean_with_one((low / high).sqrt())


def _zolotarev_nodes(low: Decimal, period: Decimal, number: int) -> list[Decimal]:
    """low / dn²(u) at the midpoints of `number` equal steps from u = 0 to K."""
    reach = math.ceil(40 / period)  # further terms are below e⁻⁴⁰
    shifts = [period.exp() ** n for n in range(-reach, reach + 1)]

    def dn(fraction: Decimal) -> Decimal:
        """dn(fraction · K) ∝ Σ sech(period · (fraction/2 + n)), over all integers n."""
        growth = (period * fraction / 2).exp()
        return sum((1 / (growth * s + 1 / (growth * s)) for s in shifts), Decimal(0))

    at_zero = dn(Decimal(0))
    return [low * (at_zero / dn(Decimal(2 * j + 1) / (2 * number))) ** 2 for j in range(number)]


def _interpolant(nodes: list[Decimal], values: list[Decimal]) -> RationalFunction:
    """Thiele's continued fraction a₀ + (x - x₀)/(a₁ + (x - x₁)/(a₂ + …)), as a product."""
    a = list(values)
    for done in range(len(nodes) - 1):
        for j in range(done + 1, len(nodes)):
            a[j] = (nodes[j] - nodes[done]) / (a[j] - a[done])
    top, bottom = [a[-1]], [Decimal(1)]
    for a_j, node in zip(a[-2::-1], nodes[-2::-1], strict=True):
        # a_j + (x - node) · bottom/top
        terms = zip_longest(top, bottom, [Decimal(0), *bottom], fillvalue=Decimal(0))
        top, bottom = [a_j * t - node * b + x_b for t, b, x_b in terms], top
    return RationalFunction(float(top[-1] / bottom[-1]), _root_sizes(top), _root_sizes(bottom))


def _root_sizes(polynomial: Polynomial) -> tuple[float, ...]:
    """The sizes of a polynomial's roots, ascending. All roots must be real and negative.

    From the right of them all, Newton's method cannot pass the nearest one.
    """
    sizes, x = [], Decimal(0)
    close = Decimal(10) ** (-decimal.getcontext().prec // 2)
    while len(polynomial) > 1:
        value, quotient = _divide(polynomial, x)
        step = value / _divide(quotient, x)[0]
        if abs(step) < close * abs(x):
            sizes.append(float(-x))
            polynomial = quotient
        x -= step
    return tuple(sizes)


def _divide(polynomial: Polynomial, x: Decimal) -> tuple[Decimal, Polynomial]:
    """The remainder and the quotient on division by the factor that vanishes at x (Horner)."""
    partial = [polynomial[-1]]
    for coefficient in polynomial[-2::-1]:
        partial.append(partial[-1] * x + coefficient)
    return partial[-1], partial[-2::-1]


def _largest_error(function: RationalFunction, quarters: int, points: list[float]) -> float:
    """Of the function in doubles, which is the one used. It has one peak between two `points`."""
    for _ in range(_HALVINGS):
        points = sorted([*points, *(math.sqrt(a * b) for a, b in pairwise(points))])
    ratios = (math.prod([math.sqrt(math.sqrt(x))] * quarters) * function(x) for x in points)
    return _MISSED_PEAK * max(abs(ratio - 1) for ratio in ratios)
