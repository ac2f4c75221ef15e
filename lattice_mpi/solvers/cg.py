"""Conjugate gradient on the normal equations: slower than BiCGStab, but it cannot break down."""

import numpy as np
from numba import types

from lattice_mpi.kernels.program import NUMBERS, TABLE, Program, compiled, run
from lattice_mpi.lattice.fields import GAMMA5, Field
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.solvers.operator import Operator

_FACTORS = types.float64[:, :, ::1]
_ITERATE = types.int64(*[TABLE] * 3, NUMBERS, _FACTORS, types.float64, types.int64)


class ConjugateGradient:
    """Collective. Improves `x` as a solution of D x = r, and uses up `r`.

    It solves Q² x = Q γ5 r with Q = γ5 D, but follows the residual of D itself.
    """

    def __init__(self, operator: Operator, x: Field, r: Field) -> None:
        self._r = r
        space = r.space
        self._p, self._w = space.zeros(), space.zeros()
        w = self._w
        self._sums = sums = Sums(space.lattice.network)
        # The factors of p = w + β p, x = x + α p and r = r - α w.
        self._factors = factors = np.ones((3, 2, 2))
        norm, unused = (("out", "out"),), Sums(space.lattice.network)
        new_p = space.combination(self._p, [w, self._p], factors[0], unused)
        new_x = space.combination(x, [x, self._p], factors[1], unused)
        self._programs = (
            Program(sums.over(operator.application(w, r, True, norm, sums=sums))),
            Program([new_p, *sums.over(operator.application(w, self._p, True, norm, sums=sums))]),
            Program([new_x, *sums.over([space.combination(r, [r, w], factors[2], sums)])]),
        )
        self._iterate = compiled(_iterate, _ITERATE)

    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        """Take |r|² from 1 to `target`, always with a restart. Returns the MVMs spent."""
        self._r.assign((GAMMA5, self._r))
        self._p.assign()
        tables = (program.table for program in self._programs)
        return self._iterate(*tables, self._sums.total, self._factors, target, most_iterations)


def _iterate(
    gradient: np.ndarray,
    direction: np.ndarray,
    step: np.ndarray,
    sums: np.ndarray,
    factors: np.ndarray,
    target: float,
    most_iterations: int,
) -> int:
    last_slope = np.inf
    for iteration in range(1, most_iterations + 1):
        run(gradient)
        slope = sums[0]
        factors[0, 1, 0] = factors[0, 1, 1] = slope / last_slope
        run(direction)
        factors[1, 1, 0] = factors[1, 1, 1] = slope / sums[0]
        factors[2, 1, 0] = factors[2, 1, 1] = -slope / sums[0]
        run(step)
        last_slope = slope
        if not sums[0] > target:
            return 2 * iteration
    return 2 * most_iterations
