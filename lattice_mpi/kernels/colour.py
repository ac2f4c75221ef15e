"""The algebra of one site's colour matrices, for any SU(N) and representation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_mpi.kernels.emitter import Emitter
from lattice_mpi.kernels.vector import ZERO, Complex, dot, from_reals, matmul, to_reals, trace
from lattice_mpi.theory.groups import Group, MatrixKind
from lattice_mpi.theory.representations import Representation

# Below this Tr X², the Taylor series of exp(iX) to this order is exact in double precision.
_SMALL_SQUARE = 1 / 32
_TAYLOR_ORDER = 10


def unpack(kind: MatrixKind, reals: Sequence[Any]) -> np.ndarray:
    """The matrix that some stored reals stand for."""
    if kind.real:
        return np.array([Complex(real) for real in reals]).reshape(kind.size, kind.size)
    rows = from_reals(reals, kind.rows)
    if kind.halved:
        a, b = rows[0]
        return np.array([[a, b], [-b.conjugate(), a.conjugate()]])
    return rows


def pack(kind: MatrixKind, matrix: np.ndarray) -> list[Any]:
    reals = to_reals(matrix[: kind.rows])
    return reals[::2] if kind.real else reals


def product(
    kind: MatrixKind, left: np.ndarray, right: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """start + left @ right, computing only the stored rows."""
    rows = matmul(left[: kind.rows], right, None if start is None else start[: kind.rows])
    return unpack(kind, pack(kind, rows))


def imaginary_traces(generators: np.ndarray, matrix: np.ndarray) -> list[Any]:
    """Im Tr(T_a M) for each generator: the components of a force."""
    # Scaling last turns products with ±½ into sums.
    scales = [float(np.abs(generator).max()) or 1.0 for generator in generators]
    return [s * trace(t / s, matrix).imag for t, s in zip(generators, scales, strict=True)]


def represent(matter: Representation, link: np.ndarray) -> np.ndarray:
    """The link in the matter's representation: R_ab = Tr(E_a† U E_b V)."""
    if matter.name == "fundamental":
        return link
    images = [matmul(matmul(link, tensor), matter.right_factor(link)) for tensor in matter.basis]
    return np.array([[dot(e.conj().flat, image.flat) for image in images] for e in matter.basis])


def exponential(k: Emitter, group: Group, components: Sequence[Any]) -> np.ndarray:
    """exp(i x_a T_a): halve x until it is small, sum the series, and square back."""
    square = 0.5 * sum(x * x for x in components)
    scale = k.variable([1.0])

    def scaled_square() -> Any:
        return scale.get()[0] * scale.get()[0] * square

    with k.repeat_while(lambda: scaled_square().exceeds(_SMALL_SQUARE)):
        scale.set([0.5 * scale.get()[0]])
    small = _small_exponential(group, [scale.get()[0] * x for x in components], scaled_square())
    result = k.variable(pack(group.link, small))
    with k.repeat_while(lambda: (1 - scale.get()[0]).exceeds(0)):
        root = unpack(group.link, result.get())
        result.set(pack(group.link, product(group.link, root, root)))
        scale.set([2 * scale.get()[0]])
    return unpack(group.link, result.get())


def _small_exponential(group: Group, components: Sequence[Any], square: Any) -> np.ndarray:
    """The series of exp(iX), reduced to powers below N by Cayley-Hamilton; Tr X² = `square`."""
    n = group.colours
    x = matmul(np.array([components]), group.generators.reshape(len(components), -1)).reshape(n, n)
    powers = [np.eye(n), x]
    while len(powers) < n:
        powers.append(matmul(powers[-1], x))
    traces = [n, 0.0, square, *(trace(power, x).real for power in powers[2:])]
    # Newton's identities give X^N = Σ_j reduction[j] X^(N-j).
    reduction: list[Any] = [-1.0]
    for j in range(1, n + 1):
        reduction.append(sum(reduction[j - i] * traces[i] for i in range(1, j + 1)) * (-1 / j))
    # Horner's rule on the coefficients of 1, X, …, X^(N-1).
    series = [ZERO] * n
    for order in range(_TAYLOR_ORDER, -1, -1):
        raised = [Complex.of([1, 1j, -1, -1j][order % 4] / math.factorial(order)), *series[:-1]]
        series = [raised[j].plus_product(series[-1], reduction[n - j]) for j in range(n)]
    return matmul(np.array([series]), np.array([power.ravel() for power in powers])).reshape(n, n)


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """An SU(N) matrix from the first N-1 rows, by Gram-Schmidt. Gaussian rows make it Haar."""
    rows: list[np.ndarray] = []
    for row in matrix[:-1]:
        for earlier in rows:
            row = row - earlier * dot(earlier.conj(), row)
        rows.append(row * Complex(dot(row.conj(), row).real.inverse_sqrt()))
    return np.array([*rows, _cofactors(np.array(rows)).conj()])


def _cofactors(rows: np.ndarray) -> np.ndarray:
    """The cofactors of the row that would make `rows` square."""
    if len(rows) == 0:
        return np.array([Complex(1.0)])
    minors = (np.delete(rows, column, axis=1) for column in range(rows.shape[1]))
    determinants = [dot(minor[-1], _cofactors(minor[:-1])) for minor in minors]
    return np.array([d * (-1) ** (len(rows) + column) for column, d in enumerate(determinants)])
