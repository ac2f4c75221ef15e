"""BiCGStab on D itself, with two passes of linear algebra and two reductions an iteration."""

from collections.abc import Sequence

import numpy as np
from numba import types

from lattice_mpi.backends.program import NUMBERS, TABLE, Program, compiled, run
from lattice_mpi.kernels.linear import vectors
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.solvers.operator import Operator
from lattice_mpi.solvers.preconditioner import PreconditionedOperator, Preconditioner

# Iterations without a new least residual, beyond as many as that one took, that count as a stall.
_PATIENCE = 50
_ITERATE = types.int64(*[TABLE] * 4, NUMBERS, types.complex128[::1], types.float64, types.int64)


class BiCGStab:
    """Collective. Takes `x` from zero towards the solution of D x = r, and uses up `r`.

    It overwrites three `work` fields, and a fourth with a preconditioner.
    """

    def __init__(
        self,
        operator: Operator,
        x: Field,
        r: Field,
        work: Sequence[Field],
        preconditioner: Preconditioner | None = None,
    ) -> None:
        self._r = r
        self._extra_mvm = preconditioner.mvm if preconditioner else 0
        self._to_solution = Program([])
        if preconditioner:
            operator = PreconditionedOperator(operator, preconditioner, work[3])
            self._to_solution = Program(operator.to_solution(x))
        space = r.space
        (self._shadow, self._p, v), t = work[:3], space.scratch
        self._sums = sums = Sums(space.lattice.network)
        self._factors = np.zeros(4, dtype=complex)  # α, ω, β and ρ = ⟨shadow, r⟩
        self._rescaling = np.ones((1, 2))
        self._rescale_p = Program([space.combination(self._p, [self._p], self._rescaling, sums)])

        def apply(out: Field, source: Field, *products: tuple[str, str]) -> Program:
            calls = operator.application(out, source, False, products, self._shadow, sums)
            return Program(sums.over(calls))

        fields = {"x": x.data, "r": r.data, "p": self._p.data, "v": v.data, "t": t.data}
        half_step, full_step = (
            Program([kernel(space.layout.lanes, 4).over(rows, 0, factors=self._factors, **fields)])
            for kernel in (vectors.bicgstab_half_step, vectors.bicgstab_full_step)
            for rows in [range(space.sites * space.reals // 4)]
        )
        shadow_out, shadow_r = ("other", "out"), ("other", "diagonal")
        self._programs = (
            apply(v, self._p, shadow_out),
            half_step,
            apply(
                t, r, shadow_out, shadow_r, ("out", "diagonal"), ("out", "out"), ("diagonal",) * 2
            ),
            full_step,
        )
        self._tables = [program.table for program in self._programs]
        self._iterate = compiled(_iterate, _ITERATE)

    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        """Take |r|² from 1 to `target`, or give up on a breakdown. Returns the MVMs spent.

        If r is the last call's residual, recomputed and multiplied by `rescaled`, the Krylov space
        is kept. This is a reliable update; a restart would have to find the low modes again.
        """
        if rescaled is None:
            self._shadow.assign((1.0, self._r))
            self._p.assign((1.0, self._r))
            self._factors[3] = 1.0
        else:
            self._rescaling[:] = rescaled
            self._rescale_p()
            self._factors[3] *= rescaled
        most = -(-most_iterations // (1 + self._extra_mvm))
        applications = self._iterate(*self._tables, self._sums.total, self._factors, target, most)
        self._to_solution()
        return applications + (applications + 1) * self._extra_mvm


def _iterate(
    apply_to_p: np.ndarray,
    half_step: np.ndarray,
    apply_to_r: np.ndarray,
    full_step: np.ndarray,
    sums: np.ndarray,
    factors: np.ndarray,
    target: float,
    most_iterations: int,
) -> int:
    rho, least, least_at = factors[3], 1.0, 0
    for iteration in range(1, most_iterations + 1):
        run(apply_to_p)
        shadow_v = complex(sums[0], sums[1])
        if not abs(shadow_v) > 0:
            return 2 * iteration - 1
        alpha = factors[0] = rho / shadow_v
        run(half_step)
        run(apply_to_r)
        shadow_t, shadow_r = complex(sums[0], sums[1]), complex(sums[2], sums[3])
        t_r, t_t, r_r = complex(sums[4], sums[5]), sums[6], sums[8]
        omega = t_r / t_t if t_t > 0 else 0j
        # The next ⟨shadow, r⟩ and |r|² follow from these sums, which saves a third reduction.
        next_rho, residual = shadow_r - omega * shadow_t, r_r - (omega * t_r.conjugate()).real
        broken = not abs(omega * rho) > 0
        factors[1], factors[2] = omega, 0j if broken else next_rho * alpha / (rho * omega)
        run(full_step)
        rho = factors[3] = next_rho
        if residual < least:
            least, least_at = residual, iteration
        if broken or not residual > target or iteration > 2 * least_at + _PATIENCE:
            return 2 * iteration
    return 2 * most_iterations
