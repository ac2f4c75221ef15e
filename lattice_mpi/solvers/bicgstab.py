"""BiCGStab on D itself, with two passes of linear algebra and two reductions an iteration."""

import numpy as np
from numba import from_dtype, types

from lattice_mpi.backends.program import TABLE, Program, compiled, run
from lattice_mpi.kernels.linear import vectors
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.solvers.bound import Equation, Iteration

# Iterations without a new least residual, beyond as many as that one took, that count as a stall.
_PATIENCE = 50
# The kernels read the first three, in this order. ρ is ⟨shadow, r⟩.
_SCALARS = np.dtype([(name, complex) for name in ("alpha", "omega", "beta", "rho")])
_ITERATE = types.int64(
    *[TABLE] * 4, types.complex128[::1], from_dtype(_SCALARS)[::1], types.float64, types.int64
)


class BiCGStab(Iteration):
    """Collective. It keeps its Krylov space from cycle to cycle, which is a reliable update.

    A restart would have to find the low modes again.
    """

    def __init__(self, equation: Equation) -> None:
        operator, x, r = equation.operator, equation.x, equation.r
        self._r, space = r, r.space
        (self._shadow, self._p, v), t = equation.work, space.scratch
        sums = Sums(space.lattice.network)
        self._products, self._scalars = sums.total.view(complex), np.zeros(1, _SCALARS)
        self._rescaling = np.ones((1, 2))
        self._rescale_p = Program([space.combination(self._p, [self._p], self._rescaling, sums)])

        def apply(out: Field, source: Field, *products: tuple[str, str]) -> Program:
            calls = operator.application(out, source, False, products, self._shadow, sums)
            return Program(sums.over(calls))

        fields = {"x": x.data, "r": r.data, "p": self._p.data, "v": v.data, "t": t.data}
        half_step, full_step = (
            Program([kernel(space.layout.lanes, 4).over(rows, 0, factors=self._scalars, **fields)])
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
        if rescaled is None:
            self._shadow.assign((1.0, self._r))
            self._p.assign((1.0, self._r))
            self._scalars["rho"] = 1.0
        else:
            self._rescaling[:] = rescaled
            self._rescale_p()
            self._scalars["rho"] *= rescaled
        return self._iterate(*self._tables, self._products, self._scalars, target, most_iterations)


def _iterate(
    apply_to_p: np.ndarray,
    half_step: np.ndarray,
    apply_to_r: np.ndarray,
    full_step: np.ndarray,
    products: np.ndarray,
    scalars: np.ndarray,
    target: float,
    most_iterations: int,
) -> int:
    step, least, least_at = scalars[0], 1.0, 0
    for iteration in range(1, most_iterations + 1):
        run(apply_to_p)  # v = D p
        shadow_v = products[0]
        if not abs(shadow_v) > 0:
            return 2 * iteration - 1
        step.alpha = step.rho / shadow_v
        run(half_step)  # r = r - α v
        run(apply_to_r)  # t = D r
        shadow_t, shadow_r, t_r = products[0], products[1], products[2]
        t_t, r_r = products[3].real, products[4].real
        step.omega = t_r / t_t if t_t > 0 else 0j
        # The next ⟨shadow, r⟩ and |r|² follow from these sums, which saves a third reduction.
        next_rho = shadow_r - step.omega * shadow_t
        residual = r_r - (step.omega * t_r.conjugate()).real
        broken = not abs(step.omega * step.rho) > 0
        step.beta = 0j if broken else next_rho * step.alpha / (step.rho * step.omega)
        step.rho = next_rho
        run(full_step)  # x = x + α p + ω r, r = r - ω t, and p = r + β (p - ω v)
        if residual < least:
            least, least_at = residual, iteration
        if broken or not residual > target or iteration > 2 * least_at + _PATIENCE:
            return 2 * iteration
    return 2 * most_iterations
