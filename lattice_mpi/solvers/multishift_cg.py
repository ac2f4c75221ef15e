"""Multi-shift conjugate gradient on Q² = (γ5 D)², in one precision. Running it is collective.

CG on Q² x = b has the residuals r. Those of (Q² + σ) x = b are ζ r, with a number ζ for each shift,
so all shifts share the MVMs (Jegerlehner, hep-lat/9612014).

Updating every shift's x and p in every iteration would move more memory than the MVMs do. So they
are held as weights of the last few residuals, and the fields catch up every `BLOCK` iterations.
"""

from collections.abc import Sequence

import numpy as np
from numba import from_dtype, types

from lattice_mpi.backends.program import NUMBERS, TABLE, Program, compiled, field_list, run
from lattice_mpi.kernels.linear.shifted import CHUNK, update_shifted
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.solvers.operator import Operator

BLOCK = 8
MAX_SHIFTS = 64  # above the degree of any function that a run file can ask for
_MOST_KEPT = 1 << 17  # iterations whose α and β are kept

# Of CG on Q² itself: |r|², the last step α, the β of the next direction, and the steps kept.
_BASE = np.dtype([("r_r", float), ("alpha", float), ("beta", float), ("kept", np.int64)])
# Of one shift: σ, its ζ, and the last factor by which ζ changed.
_SHIFTED = np.dtype([("shift", float), ("zeta", float), ("ratio", float)])


class Recurrence:
    """The numbers and the shifted fields of a solve, which pass from one precision to the next."""

    def __init__(self) -> None:
        self.base = np.zeros(1, _BASE)
        self.systems = np.zeros(0, _SHIFTED)
        self.steps = np.zeros((_MOST_KEPT, 2))  # each iteration's α and β
        self.solutions, self.directions = np.zeros((2, MAX_SHIFTS), dtype=np.int64)

    def begin(
        self, r_r: float, shifts: Sequence[float], x: Sequence[Field], p: Sequence[Field]
    ) -> None:
        """Start from a residual with this |r|², to add to each x. The shifts must ascend."""
        self.base[0] = r_r, 1.0, 0.0, 0
        self.systems = np.array([(shift, 1.0, 1.0) for shift in shifts], _SHIFTED)
        self.solutions[: len(x)] = field_list(field.data for field in x)
        self.directions[: len(p)] = field_list(field.data for field in p)
        for field in p:
            field.assign()

    @property
    def residual(self) -> float:
        """The largest iterated |r|², which is the lightest shift's."""
        return float(self.systems[0]["zeta"] ** 2 * self.base[0]["r_r"])

    def tridiagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal and the off-diagonal of Q² in the Krylov space so far, as Lanczos has them.

        See Saad, Iterative Methods for Sparse Linear Systems, §6.7.3.
        """
        alpha, beta = self.steps[: self.base[0]["kept"]].T
        diagonal = 1 / alpha
        diagonal[1:] += beta[:-1] / alpha[:-1]
        return diagonal, np.sqrt(beta) / alpha

    def rescale(self, factor: float) -> None:
        """Allow for r and p having been multiplied by `factor`."""
        self.base["r_r"] *= factor**2
        self.systems["zeta"] /= factor


class MultiShiftCG:
    """Carries a `Recurrence` on in `space`, from the residual `r` and the last direction `p`."""

    def __init__(self, operator: Operator, space: Space, recurrence: Recurrence) -> None:
        self._recurrence = recurrence
        self._residuals = residuals = [space.zeros() for _ in range(BLOCK)]
        self.r, self.p, self.q = residuals[0], space.zeros(), space.zeros()
        p, q, w = self.p, self.q, space.scratch
        self._sums = sums = Sums(space.lattice.network)
        norm, unused = (("out", "out"),), Sums(space.lattice.network)
        new_p, new_r = np.ones((2, 2, 2))  # the factors of p = r + β p and r = r - α w
        self._beta, self._minus_alpha = new_p[1], new_r[1]
        apply_to_p = sums.over(operator.application(q, p, True, norm, sums=sums))
        apply_to_q = operator.application(w, q, True, norm, sums=unused)
        self._programs = [
            (
                Program([space.combination(p, [r, p], new_p, unused), *apply_to_p]),
                Program([*apply_to_q, *sums.over([space.combination(after, [r, w], new_r, sums)])]),
            )
            for r, after in zip(residuals, [*residuals[1:], residuals[0]], strict=True)
        ]
        self._tables = [
            np.array([program.table for program in stage])
            for stage in zip(*self._programs, strict=True)
        ]
        self._counts = np.zeros(2, dtype=np.int32)
        self._x_weights, self._p_weights = np.zeros((2, MAX_SHIFTS, 1 + BLOCK))
        catch_up = update_shifted(space.layout.lanes, operator.space.layout.lanes).over(
            range(space.sites),
            counts=self._counts,
            solutions=recurrence.solutions,
            directions=recurrence.directions,
            residuals=field_list(field.data for field in residuals),
            x_weights=self._x_weights,
            p_weights=self._p_weights,
            columns=1 + BLOCK,
            chunks=space.reals // CHUNK,
        )
        self._catch_up = Program([catch_up])
        self._iterate = compiled(_iterate, _ITERATE)

    def reduce(self, until: float, target: float, most_iterations: int) -> int:
        """Iterate until every shift's |r|² is below `until`. Returns the iterations, of 2 MVMs.

        A shift is dropped once it is below `target`.
        """
        iterations = self._iterate(
            *self._tables,
            self._catch_up.table,
            self._sums.total,
            self._beta,
            self._minus_alpha,
            self._counts,
            self._x_weights,
            self._p_weights,
            self._recurrence.steps,
            self._recurrence.base,
            self._recurrence.systems,
            until,
            target,
            most_iterations,
        )
        self.r.assign((1.0, self._residuals[iterations % BLOCK]))
        return iterations


_ITERATE = types.int64(
    *[types.int64[:, :, ::1]] * 2,
    TABLE,
    *[NUMBERS] * 3,
    types.int32[::1],
    *[types.float64[:, ::1]] * 3,
    from_dtype(_BASE)[::1],
    from_dtype(_SHIFTED)[::1],
    *[types.float64] * 2,
    types.int64,
)


def _iterate(
    new_direction: np.ndarray,
    new_residual: np.ndarray,
    catch_up: np.ndarray,
    sums: np.ndarray,
    beta: np.ndarray,
    minus_alpha: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    p: np.ndarray,
    steps: np.ndarray,
    scalars: np.ndarray,
    systems: np.ndarray,
    until: float,
    target: float,
    most_iterations: int,
) -> int:
    """x[k] and p[k] are shift k's weights: of its p at the block's start, then of each residual."""
    base, active, done = scalars[0], len(systems), 0
    while done < most_iterations and systems[0].zeta ** 2 * base.r_r > until:
        while active > 1 and systems[active - 1].zeta ** 2 * base.r_r <= target:
            active -= 1
            systems[active].zeta = 0.0  # for good, though |r|² may rise again
        slot = done % BLOCK
        if slot == 0:
            counts[0] = active
            x[:active] = p[:active] = 0.0
            p[:active, 0] = 1.0
        beta[:] = base.beta
        run(new_direction[slot])  # p = r + β p, and |Q p|²
        alpha = base.r_r / sums[0]
        memory = alpha * base.beta / base.alpha
        for k in range(active):
            system = systems[k]
            for j in range(slot + 1):
                p[k, j] *= base.beta * system.ratio**2
            p[k, slot + 1] = system.zeta
            system.ratio = 1 / (1 + alpha * system.shift + memory * (1 - system.ratio))
            system.zeta *= system.ratio
            for j in range(slot + 2):
                x[k, j] += alpha * system.ratio * p[k, j]
        counts[1] = slot + 1
        if slot == BLOCK - 1:
            run(catch_up)  # before the next residual overwrites the block's first
        minus_alpha[:] = -alpha
        run(new_residual[slot])  # r = r - α Q² p, and |r|²
        base.alpha, base.beta, base.r_r = alpha, sums[0] / base.r_r, sums[0]
        if base.kept < len(steps):
            steps[base.kept, 0], steps[base.kept, 1] = base.alpha, base.beta
            base.kept += 1
        done += 1
    if done % BLOCK:
        run(catch_up)
    return done
