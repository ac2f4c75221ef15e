"""Both ends of the spectrum of Q² = (γ5 D)², by Lanczos' recurrence. Every call is collective.

No Lanczos vector is kept, so four fields suffice. Rounding then makes copies of the eigenvalues
that have converged, but moves none of them (Paige, Linear Algebra Appl. 34 (1980) 235).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numba import types
from numba.extending import register_jitable

from lattice_mpi.backends.program import NUMBERS, Program, compiled
from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.lattice.precision import demotion
from lattice_mpi.solvers.operator import Operator

# The least error that single precision, or double, can vouch for, over the highest eigenvalue.
_RESOLUTION = {True: 1e-8, False: 1e-13}
_SLOPPY_ACCURACY = 1e-3  # a finer one needs double precision
_EXHAUSTED = 1e-10  # a β this far below α is rounding: the Krylov space has no more to give
_MOST_ITERATIONS = 100_000
_LOWEST_RITZ_PAIR = types.UniTuple(types.float64, 2)(NUMBERS, NUMBERS)


@dataclass(frozen=True)
class Spectrum:
    """The extreme Ritz values, which lie inside the spectrum, and the MVMs that they took."""

    lowest: float
    highest: float
    mvm: int


def extreme_eigenvalues(
    operator: Operator, noise: Noise, accuracy: float, interrupt: Callable[[], None] = lambda: None
) -> Spectrum:
    """The ends of the spectrum of D†D as prepared now: (γ5 D)², unless D has a twisted mass.

    Each end is within a relative `accuracy` of an eigenvalue, by the norm of its residual, or
    within 1e-13 of the highest eigenvalue if that is more. The true error is about the square of
    this bound over the gap to the next eigenvalue. `interrupt` is called now and then, on all
    ranks.
    """
    start = operator.space.zeros()
    noise.fill_gaussian(start, "lanczos", variance=1.0)
    spent = 0
    if accuracy >= _SLOPPY_ACCURACY and operator.sloppy_space is not operator.space:
        sloppy = operator.sloppy_space.zeros()
        Program([demotion(sloppy, start)])()
        found = _converge(lanczos(operator, sloppy), True, accuracy, interrupt)
        if accuracy * found.lowest >= _RESOLUTION[True] * found.highest:
            return found
        spent = found.mvm
    found = _converge(lanczos(operator, start), False, accuracy, interrupt)
    return Spectrum(found.lowest, found.highest, found.mvm + spent)


def _converge(
    recurrence: Iterator[tuple[float, float]],
    single: bool,
    accuracy: float,
    interrupt: Callable[[], None],
) -> Spectrum:
    ritz_pair = compiled(_lowest_ritz_pair, _LOWEST_RITZ_PAIR)
    resolution = _RESOLUTION[single]
    alphas, betas, next_check = [], [], 0
    low_found = high_found = False
    for alpha, beta in islice(recurrence, _MOST_ITERATIONS):
        if not math.isfinite(alpha + beta):
            raise SolverError("the eigenvalues cannot be found: the Dirac operator is not finite")
        alphas.append(alpha)
        betas.append(beta)
        exhausted = beta <= _EXHAUSTED * alpha
        if len(alphas) < next_check and not exhausted:
            continue
        interrupt()
        next_check = len(alphas) + max(4, len(alphas) // 32)
        lowest, low_residual = ritz_pair(np.array(alphas), np.array(betas))
        negated, high_residual = ritz_pair(-np.array(alphas), np.array(betas))
        highest = -negated
        # Once found, always found: a residual rises again while rounding makes a copy.
        low_found |= low_residual <= max(accuracy * lowest, resolution * highest)
        high_found |= high_residual <= max(accuracy, resolution) * highest
        if exhausted or (low_found and high_found):
            return Spectrum(max(lowest, 0.0), highest, 2 * len(alphas))
    raise SolverError(
        f"the eigenvalues did not reach an accuracy of {accuracy:g} in {len(alphas)} iterations"
    )


def lanczos(operator: Operator, start: Field) -> Iterator[tuple[float, float]]:
    """α_j and β_j of β_j v_{j+1} = Q² v_j - α_j v_j - β_{j-1} v_{j-1}. Uses up `start`.

    The fields hold β_{j-1} v_j: dividing the factors instead saves a pass.
    """
    space, vectors = start.space, (start, start.space.zeros())
    q_v, q_q_v = space.zeros(), space.zeros()
    sums, factors = Sums(space.lattice.network), np.zeros((3, 2))
    programs = []
    for latest, older in (vectors, vectors[::-1]):
        first = operator.application(q_v, latest, True, (("out", "out"),), sums=sums)
        second = operator.application(q_q_v, q_v, True, adjoint=True)
        recurrence = space.combination(older, [q_q_v, latest, older], factors, sums)
        programs.append((Program(sums.over(first)), Program([*second, *sums.over([recurrence])])))
    norm, older_norm = math.sqrt(start.inner(start)), math.inf
    for j in count():
        apply_q, advance = programs[j % 2]
        apply_q()
        alpha = sums.total.item(0) / norm**2
        factors.T[:] = 1 / norm, -alpha / norm, -norm / older_norm
        advance()
        norm, older_norm = math.sqrt(sums.total.item(0)), norm
        yield alpha, norm


def ritz_ends(alphas: np.ndarray, betas: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest eigenvalue of a Lanczos recurrence's tridiagonal matrix."""
    ritz_pair = compiled(_lowest_ritz_pair, _LOWEST_RITZ_PAIR)
    return ritz_pair(alphas, betas)[0], -ritz_pair(-alphas, betas)[0]


@register_jitable
def _factorise(alphas: np.ndarray, betas: np.ndarray, shift: float, pivots: np.ndarray) -> bool:
    """Whether T - shift is positive definite; if so `pivots` holds the D of its L D Lᵀ."""
    for j in range(len(alphas)):
        pivots[j] = alphas[j] - shift - (betas[j - 1] ** 2 / pivots[j - 1] if j else 0.0)
        if not pivots[j] > 0:
            return False
    return True


def _lowest_ritz_pair(alphas: np.ndarray, betas: np.ndarray) -> tuple[float, float]:
    """The lowest eigenvalue of the tridiagonal matrix T, and its Ritz vector's residual norm."""
    size, scale = len(alphas), 0.0
    for j in range(size):
        scale = max(scale, abs(alphas[j]) + 2 * betas[j])
    pivots, vector = np.empty(size), np.zeros(size)
    below, above = -2 * scale, 2 * scale
    for _ in range(56):  # bisection, down to the last bit of `scale`
        middle = (below + above) / 2
        if _factorise(alphas, betas, middle, pivots):
            below = middle
        else:
            above = middle
    _factorise(alphas, betas, below, pivots)
    vector[0] = 1.0
    for _ in range(2):  # inverse iteration
        for j in range(1, size):
            vector[j] -= betas[j - 1] / pivots[j - 1] * vector[j - 1]
        square = 0.0
        for j in range(size - 1, -1, -1):
            vector[j] -= betas[j] * vector[j + 1] if j + 1 < size else 0.0
            vector[j] /= pivots[j]
            square += vector[j] ** 2
    return below, betas[-1] * abs(vector[-1]) / math.sqrt(square)
