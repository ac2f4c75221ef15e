"""The algebra of one site's colour matrices, for any group and representation."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.kernels.algebra.numbers import (
    TINY,
    ZERO,
    Complex,
    dot,
    from_reals,
    matmul,
    to_reals,
    trace,
)
from lattice_mpi.theory.groups import Group, MatrixKind

# Below this Tr X², the Taylor series of exp(iX) to this order is exact in double precision.
_SMALL_SQUARE = 1 / 32
_TAYLOR_ORDER = 10


def unpack(kind: MatrixKind, reals: Sequence[Any]) -> np.ndarray:
    """The matrix that some stored reals stand for."""
    if kind.real:
        return np.array([Complex(real) for real in reals]).reshape(kind.size, kind.size)
    return kind.whole(from_reals(reals, kind.rows))


def pack(kind: MatrixKind, matrix: np.ndarray) -> list[Any]:
    reals = to_reals(matrix[: kind.rows])
    return reals[::2] if kind.real else reals


def product(
    kind: MatrixKind, left: np.ndarray, right: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """start + left @ right, computing only the stored rows."""
    rows = matmul(left[: kind.rows], right, None if start is None else start[: kind.rows])
    return unpack(kind, pack(kind, rows))


def hermitian(generators: np.ndarray, components: Sequence[Any]) -> np.ndarray:
    """x_a T_a."""
    flat = matmul(np.array([components]), generators.reshape(len(components), -1))
    return flat.reshape(generators.shape[1:])


def anti_hermitian(generators: np.ndarray, components: Sequence[Any]) -> np.ndarray:
    """i x_a T_a, which unlike x_a T_a is of the same `MatrixKind` as the links."""
    return hermitian(1j * generators, components)


def imaginary_trace(generator: np.ndarray, matrix: Any) -> Any:
    """Im Tr(T M), which reads M only where it counts."""
    scale = float(np.abs(generator).max()) or 1.0  # applied last, so that ±½ needs no product
    places = np.argwhere(generator).tolist()
    elements = (matrix[j, i] for i, j in places)
    return scale * dot((generator[i, j] / scale for i, j in places), elements).imag


def imaginary_traces(generators: np.ndarray, matrix: np.ndarray) -> list[Any]:
    """Im Tr(T_a M) for each generator: the components of a force."""
    return [imaginary_trace(generator, matrix) for generator in generators]


def exponential(k: Emitter, group: Group, components: Sequence[Any]) -> np.ndarray:
    """exp(i x_a T_a): halve x until it is small, sum the series, and square back."""
    square = 0.5 * sum(x * x for x in components)
    scale = k.variable([1.0])

    def scaled_square() -> Any:
        return scale.get()[0] * scale.get()[0] * square

    with k.repeat_while(lambda: scaled_square().exceeds(_SMALL_SQUARE)):
        scale.set([0.5 * scale.get()[0]])
    series = _unitary_series if group.family == "SU" else _paired_series
    small = series(group, [scale.get()[0] * x for x in components], scaled_square())
    result = k.variable(pack(group.link, small))
    with k.repeat_while(lambda: (1 - scale.get()[0]).exceeds(0)):
        root = unpack(group.link, result.get())
        result.set(pack(group.link, product(group.link, root, root)))
        scale.set([2 * scale.get()[0]])
    return unpack(group.link, result.get())


def _unitary_series(group: Group, components: Sequence[Any], square: Any) -> np.ndarray:
    """The series of exp(iX) in SU(N); Tr X² = `square`."""
    n, x = group.colours, hermitian(group.generators, components)
    powers = [np.eye(n), x]
    while len(powers) < n:
        powers.append(matmul(powers[-1], x))
    traces = [n, 0.0, square, *(trace(power, x).real for power in powers[2:])]
    return _polynomial(_reduced_series(1j, traces), powers)


def _paired_series(group: Group, components: Sequence[Any], square: Any) -> np.ndarray:
    """The series of exp(A), A = iX, in Sp(N) and SO(N); Tr X² = `square`.

    The eigenvalues come in pairs ±λ, so odd powers have no trace, and the coefficients are real.
    """
    n, kind, a = group.colours, group.link, anti_hermitian(group.generators, components)
    even_powers = [np.eye(n), product(kind, a, a)]
    while 2 * len(even_powers) < n:
        even_powers.append(product(kind, even_powers[-1], even_powers[1]))
    traces = [n, 0.0, -square] + [0.0] * (n - 2)
    for half in range(2, n // 2 + 1):
        traces[2 * half] = real_trace(kind, even_powers[half - 1], even_powers[1])
    series = _reduced_series(1, traces)
    even, odd = (_polynomial(series[first::2], even_powers) for first in (0, 1))
    return product(kind, a, odd, even)


def real_trace(kind: MatrixKind, left: np.ndarray, right: np.ndarray) -> Any:
    """Re Tr(left @ right), from the stored rows."""
    return kind.size // kind.rows * trace(left[: kind.rows], right[:, : kind.rows]).real


def _reduced_series(factor: complex, traces: Sequence[Any]) -> list[Complex]:
    """The coefficients of 1, M, …, M^(N-1) in the series of exp(factor · M), by Cayley-Hamilton.

    `traces` are those of M⁰ to M^N.
    """
    n = len(traces) - 1
    # Newton's identities give M^N = Σ_j reduction[j] M^(N-j).
    reduction: list[Any] = [-1.0]
    for j in range(1, n + 1):
        reduction.append(sum(reduction[j - i] * traces[i] for i in range(1, j + 1)) * (-1 / j))
    # Horner's rule on the coefficients.
    series = [ZERO] * n
    for order in range(_TAYLOR_ORDER, -1, -1):
        raised = [Complex.of(factor**order / math.factorial(order)), *series[:-1]]
        series = [raised[j].plus_product(series[-1], reduction[n - j]) for j in range(n)]
    return series


def _polynomial(coefficients: Sequence[Complex], powers: Sequence[np.ndarray]) -> np.ndarray:
    flat = np.array([power.ravel() for power in powers[: len(coefficients)]])
    return matmul(np.array([coefficients]), flat).reshape(powers[0].shape)


def nearest_in_group(kind: MatrixKind, matrix: np.ndarray) -> np.ndarray:
    """An element of the group whose links are of `kind`, by Gram-Schmidt.

    Gaussian rows make it Haar. In Sp(N) each row fixes a partner; in SU(N) and SO(N) the
    determinant fixes the last row. A zero matrix stays zero.
    """
    rows: list[np.ndarray] = []
    for row in matrix[: min(kind.rows, kind.size - 1)]:
        for earlier in rows:
            row = row - earlier * dot(earlier.conj(), row)
        rows.append(row * Complex((dot(row.conj(), row).real + TINY).inverse_sqrt()))
        if kind.halved:
            rows.append(kind.whole(rows[-1][None])[1])
    if kind.halved:
        return np.array(rows[::2] + rows[1::2])
    return np.array([*rows, _cofactors(np.array(rows)).conj()])


def _cofactors(rows: np.ndarray) -> np.ndarray:
    """The cofactors of the row that would make `rows` square, by Laplace's expansion."""

    def cofactors(columns: tuple[int, ...]) -> list[Complex]:
        last = len(columns) - 1
        return [
            minor(columns[:place] + columns[place + 1 :]) * (-1) ** (last + place)
            for place in range(len(columns))
        ]

    @cache  # 2^N minors, and not N!
    def minor(columns: tuple[int, ...]) -> Complex:
        """The determinant of these columns in as many of the first rows."""
        if not columns:
            return Complex(1.0)
        return dot(rows[len(columns) - 1, list(columns)], cofactors(columns))

    return np.array(cofactors(tuple(range(rows.shape[1]))))
