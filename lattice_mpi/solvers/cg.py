"""Conjugate gradient on the normal equations: slower than BiCGStab, but it cannot break down.

This is CGNR (Saad, Iterative Methods for Sparse Linear Systems, 2nd edition, algorithm 8.4) for
Q x = γ5 r with Q = γ5 D. It follows the residual of D itself.
"""

import numpy as np
from numba import types

from lattice_mpi.backends.program import NUMBERS, TABLE, Program, compiled, run
from lattice_mpi.lattice.fields import GAMMA5
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.solvers.bound import Equation, Iteration

_ITERATE = types.int64(*[TABLE] * 3, *[NUMBERS] * 4, types.float64, types.int64)


class ConjugateGradient(Iteration):
    """Collective. Each cycle restarts."""

    def __init__(self, equation: Equation) -> None:
        operator, x, r = equation.operator, equation.x, equation.r
        p, w = equation.work[:2]
        self._r, self._p, space = r, p, r.space
        self._sums = sums = Sums(space.lattice.network)
        norm, unused = (("out", "out"),), Sums(space.lattice.network)
        new_p, beta = space.update(p, w, p, unused)
        new_x, alpha = space.update(x, x, p, unused)
        new_r, minus_alpha = space.update(r, r, w, sums)
        self._scalars = alpha, minus_alpha, beta
        self._programs = (
            Program(sums.over(operator.application(w, r, True, norm, sums=sums, adjoint=True))),
            Program([new_p, *sums.over(operator.application(w, p, True, norm, sums=sums))]),
            Program([new_x, *sums.over([new_r])]),
        )
        self._iterate = compiled(_iterate, _ITERATE)

    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        self._r.assign((GAMMA5, self._r))
        self._p.assign()
        tables = (program.table for program in self._programs)
        return self._iterate(*tables, *self._scalars, self._sums.total, target, most_iterations)


def _iterate(
    find_gradient: np.ndarray,
    find_direction: np.ndarray,
    take_step: np.ndarray,
    alpha: np.ndarray,
    minus_alpha: np.ndarray,
    beta: np.ndarray,
    sums: np.ndarray,
    target: float,
    most_iterations: int,
) -> int:
    last_gradient_squared = np.inf
    for iteration in range(1, most_iterations + 1):
        run(find_gradient)  # w = Q† r
        gradient_squared = sums[0]
        beta[:] = gradient_squared / last_gradient_squared
        run(find_direction)  # p = w + β p, then w = Q p
        qp_squared = sums[0]
        alpha[:] = gradient_squared / qp_squared
        minus_alpha[:] = -gradient_squared / qp_squared
        run(take_step)  # x = x + α p, and r = r - α w
        residual_squared, last_gradient_squared = sums[0], gradient_squared
        if not residual_squared > target:
            return 2 * iteration
    return 2 * most_iterations
