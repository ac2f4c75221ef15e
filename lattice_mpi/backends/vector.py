"""Real and complex numbers that are W lanes wide.

These objects exist only while a kernel is compiled: arithmetic on them writes LLVM instructions.
They mix with Python's numbers, and a factor of 0 or ±1 writes nothing. So a formula can be stated
with γ matrices and generators, and costs what its hand-expanded form would.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

# Products may fuse with sums; nothing is reordered, and NaN still spreads.
_FLAGS = ("contract", "nsz")
_INT32 = ir.IntType(32)
TINY = 1e-30  # added to a squared norm, so that a zero vector stays zero when it is divided by it


@dataclass(frozen=True)
class Lanes:
    """A vector type: its number of lanes, and whether they are in single precision."""

    width: int
    single: bool = False

    @property
    def dtype(self) -> type[np.floating]:
        return np.float32 if self.single else np.float64

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.single else ir.DoubleType(), self.width)


class Vector:
    """One real number in each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def _apply(self, operation: str, other: "Real") -> "Vector":
        right = other.value if isinstance(other, Vector) else self.constant(other)
        result = getattr(self.builder, operation)(self.value, right, flags=_FLAGS)
        return Vector(self.builder, result)

    def constant(self, number: float) -> ir.Constant:
        """`number` in every lane of this vector's type."""
        return ir.Constant(self.value.type, [float(number)] * self.value.type.count)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Vector | int | float):
            return NotImplemented
        return self if other == 0 else self._apply("fadd", other)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Vector | int | float):
            return NotImplemented
        if other in (0, 1, -1):
            return 0.0 if other == 0 else self if other == 1 else -self
        return self._apply("fmul", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value, flags=_FLAGS))

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def inverse_sqrt(self) -> "Vector":
        kind = self.value.type
        name = f"llvm.sqrt.v{kind.count}{kind.element.intrinsic_name}"
        sqrt = self.builder.module.declare_intrinsic(name, fnty=ir.FunctionType(kind, [kind]))
        return Vector(self.builder, self.builder.call(sqrt, [self.value])).reciprocal()

    def maximum(self, other: "Vector") -> "Vector":
        is_larger = self.builder.fcmp_ordered(">", self.value, other.value)
        return Vector(self.builder, self.builder.select(is_larger, self.value, other.value))

    def nearest_integer(self) -> "Vector":
        """In single precision, and below 2²²: a sum with 1.5 · 2²³ has no bits for a fraction."""
        return (self + 1.5 * 2**23) - 1.5 * 2**23

    def reciprocal(self) -> "Vector":
        return Vector(self.builder, self.builder.fdiv(self.constant(1), self.value))

    def exceeds(self, limit: float) -> ir.Value:
        """Whether any lane is above `limit`."""
        above = self.builder.fcmp_ordered(">", self.value, self.constant(limit))
        bits = self.builder.bitcast(above, ir.IntType(self.value.type.count))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def select(self, lanes: Iterable[int], upper: "Vector | None" = None) -> "Vector":
        """The given lanes of this vector; those of `upper` are numbered after its own."""
        indices = list(lanes)
        mask = ir.Constant(ir.VectorType(_INT32, len(indices)), indices)
        shuffled = self.builder.shuffle_vector(self.value, (upper or self).value, mask)
        return Vector(self.builder, shuffled)

    def flipped(self, bit: int) -> "Vector":
        """Swap the lanes whose numbers differ in `bit`."""
        return self.select(lane ^ bit for lane in range(self.value.type.count))

    def rounded(self, single: bool) -> "Vector":
        """The same lanes in single or in double precision."""
        target = Lanes(self.value.type.count, single).llvm
        if target == self.value.type:
            return self
        convert = self.builder.fptrunc if single else self.builder.fpext
        return Vector(self.builder, convert(self.value, target))


Real = Vector | float


class Complex:
    """One complex number in each lane. Spinors and matrices are numpy arrays of these."""

    def __init__(self, real: Any, imag: Any = 0.0) -> None:
        self.real = real
        self.imag = imag

    @staticmethod
    def of(number: Any) -> "Complex":
        if isinstance(number, Complex):
            return number
        if isinstance(number, Vector):
            return Complex(number)
        return Complex(float(number.real), float(number.imag))

    def plus_product(self, left: Any, right: Any) -> "Complex":
        """self + left * right, in an order that makes four fused multiply-adds."""
        a, b = Complex.of(left), Complex.of(right)
        return Complex(
            self.real + a.real * b.real - a.imag * b.imag,
            self.imag + a.real * b.imag + a.imag * b.real,
        )

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self.plus_product(other, 1)

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else ZERO.plus_product(self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)


ZERO = Complex(0.0)


def dot(left: Iterable[Any], right: Iterable[Any], start: Complex = ZERO) -> Complex:
    """start + Σ left·right, without conjugation."""
    for a, b in zip(left, right, strict=True):
        start = start.plus_product(a, b)
    return start


def matmul(left: np.ndarray, right: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """start + left @ right."""
    result: Any = np.full((len(left), right.shape[1]), ZERO) if start is None else start.copy()
    for row, column in np.ndindex(result.shape):
        result[row, column] = dot(left[row], right[:, column], result[row, column])
    return result


def trace(left: np.ndarray, right: np.ndarray) -> Complex:
    """Tr(left @ right)."""
    return dot(left.flat, right.T.flat)


def dagger(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T


def to_reals(array: np.ndarray) -> list[Any]:
    """The real and imaginary parts of each element, as they lie in memory."""
    return [part for number in array.flat for part in (number.real, number.imag)]


def from_reals(reals: Sequence[Any], rows: int) -> np.ndarray:
    """The inverse of `to_reals`, as a matrix."""
    numbers = [Complex(*parts) for parts in zip(reals[::2], reals[1::2], strict=True)]
    return np.array(numbers, dtype=object).reshape(rows, -1)
