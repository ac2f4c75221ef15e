"""The sign of det D, or of the Pfaffian in a real representation. Every call is collective.

det (D + s) is positive for large s, and changes its sign where an eigenvalue of Q(s) = γ5 (D + s)
passes through zero. So the sign is found by counting that spectral flow from s = 0 upwards (Mohler
and Schaefer, arXiv:2003.13359). In a real representation the eigenvalues pass in pairs, and the
Pfaffian changes its sign with each pair.

No eigenvalue moves faster than s does, so none passes within a step of the gap. That is all that a
usual field needs. Where the gap does not open, the lowest modes are followed.
"""

import math
from collections.abc import Iterator

import numpy as np

from lattice_mpi.errors import SolverError
from lattice_mpi.measurements.subject import Quarks, Record, Subject
from lattice_mpi.solvers.eigenvalues import extreme_eigenvalues
from lattice_mpi.solvers.operator import Operator
from lattice_mpi.solvers.subspace import RitzPairs, Subspace
from lattice_mpi.theory.species import Species

_ACCURACY = 0.03  # of an eigenvalue of Q², by its residual
_STRIDE = 0.95  # of the gap; it leaves room for that accuracy
_OPENING = 1.1  # the least that a step must widen the gap by, for such steps to get anywhere
_LEAST_GAP = 1e-4  # that Lanczos' recurrence resolves to that accuracy, with room to spare
_FEWEST_MODES, _MOST_MODES = 8, 128
_GUARDS = 2  # the highest vectors of a subspace converge too slowly to count
_MOST_PASSES, _MOST_STEPS = 20, 400  # of the subspace iteration at one shift; and of the shift
_STEPS = np.geomspace(_STRIDE, 1e-5, 100)  # to try, over the gap of the modes that are not followed
_ROUNDING = 1e-10  # of an eigenvalue of Q

Step = tuple[float, int]  # in s, and the change in the number of negative eigenvalues


def determinant_sign(quarks: Quarks) -> Record:
    """1 or -1."""
    subject, operator = quarks.subject, quarks.operator(even_odd=False)
    end = _positive_beyond(quarks.species)
    shift, passages, last_gap = 0.0, 0, 0.0
    for _ in range(_MOST_STEPS):
        if shift > end:
            passages //= operator.hopping.representation.degeneracy
            return {"determinant_sign": -1.0 if passages % 2 else 1.0}
        operator.prepare(shift)
        ends = extreme_eigenvalues(operator, subject.noise, _ACCURACY, interrupt=subject.interrupt)
        subject.mvm += ends.mvm * operator.space.components
        gap = math.sqrt(ends.lowest)
        step: Step | None = (_STRIDE * gap, 0)
        if gap <= max(_OPENING * last_gap, _LEAST_GAP):
            highest = ends.highest * (1 + 2 * _ACCURACY)
            step = _step_with_modes(subject, operator, highest, is_closing=gap < last_gap / 2)
        if step is None:
            break
        shift, passages, last_gap = shift + step[0], passages + step[1], gap
    raise SolverError(f"γ5 D has eigenvalues too near zero to follow, {shift:.3g} above the mass")


def _positive_beyond(species: Species) -> float:
    """The shift from which the determinant is sure to be positive."""
    if species.epsilon:  # the shift lowers it, and the twist opens a gap of μ - ε
        return species.epsilon - species.twisted_mass
    # The norm of Hop is the diagonal's without the mass, and each plane of the clover term adds at
    # most half of its coefficient. So every eigenvalue of D + s then has a positive real part.
    return 1.5 * sum(species.clover_coefficients) + max(1 - species.c_f, 0) - species.mass


def _step_with_modes(
    subject: Subject, operator: Operator, highest: float, is_closing: bool
) -> Step | None:
    """The longest that the lowest modes make sure of; None if one of them cannot be told from zero.

    The modes are found afresh. Those of the last step would hold too little of one that has come
    down since, somewhere else on the lattice.
    """
    modes, size = Subspace(operator, subject.noise, subject.interrupt), _FEWEST_MODES
    while True:
        modes.grow(size)
        pairs = _converge(modes, highest)
        best = subject.gauge.lattice.grid.comm.bcast(max(_safe_steps(pairs), default=None))
        # No step can pass a cluster that closes in on zero, until the subspace holds all of it.
        is_one_cluster = pairs.values[-_GUARDS] < _OPENING**2 * pairs.values[0]
        if not (best and is_closing and is_one_cluster and size < _MOST_MODES):
            subject.mvm += modes.mvm * operator.space.components
            return best
        size *= 2


def _converge(modes: Subspace, highest: float) -> RitzPairs:
    """Until all modes but the guards are accurate, or for as many passes as are allowed."""
    top = highest / 100
    for _ in range(_MOST_PASSES):
        modes.damp(min(2 * top, highest / 2), highest)
        pairs = modes.diagonalise()
        top = float(pairs.values[-1])
        if _residual(pairs, len(modes) - _GUARDS) is not None or top < _LEAST_GAP**2:
            break
    return pairs


def _residual(pairs: RitzPairs, last: int) -> float | None:
    """That of all modes up to this one, if it is small enough."""
    residual = float(np.linalg.norm(pairs.residuals[: last + 1]))
    return residual if residual <= _ACCURACY * pairs.values[last] else None


def _safe_steps(pairs: RitzPairs) -> Iterator[Step]:
    """Those whose change in the number of negative eigenvalues is sure.

    Split Q + δ γ5 into the block A of the first few modes, the block C of all others, and their
    coupling B. While δ is within the gap of C, the negative eigenvalues change as those of
    A - B† C⁻¹ B do (Haynsworth's inertia formula). Those have the signs of A's own, if these are
    larger than the norm of B† C⁻¹ B.
    """
    for count in range(len(pairs.values) - _GUARDS + 1):
        if (residual := _residual(pairs, count)) is None:
            continue
        q, gamma5 = pairs.q[:count, :count], pairs.gamma5[:count, :count]
        # The norm of B is at most leak + δ mixing.
        leak = _largest_root(np.diag(pairs.values[:count]) - q @ q)
        mixing = _largest_root(np.eye(count) - gamma5 @ gamma5)
        gap = math.sqrt(max(pairs.values[count] - residual - leak**2, 0))
        steps = gap * np.array([0, *_STEPS])
        levels = np.linalg.eigvalsh(q + steps[:, None, None] * gamma5)
        closest = np.abs(levels).min(axis=1) if count else np.full(len(steps), gap)
        is_sure = (closest - _ROUNDING) * (gap - steps) > (leak + steps * mixing) ** 2
        if is_sure[0]:
            negative = (levels < 0).sum(axis=1)
            for step, number in zip(steps[is_sure][1:], negative[is_sure][1:], strict=True):
                yield float(step), int(number - negative[0])


def _largest_root(matrix: np.ndarray) -> float:
    return math.sqrt(np.linalg.eigvalsh(matrix).max(initial=0))
