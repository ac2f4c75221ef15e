"""Flexible GMRES, with one reduction an iteration. Every call is collective.

Saad, Iterative Methods for Sparse Linear Systems, 2nd edition, algorithm 9.6. The new vector's norm
follows from its products by Pythagoras' theorem, which saves the second reduction. That loses
digits, so the next iteration's reduction measures the norm again, for the later projections.
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from numba import types

from lattice_mpi.backends.program import Program, compiled
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.messages import Sums

# Given the fields (z, w, v), makes the function that sets z ≈ D⁻¹ v and w = D z.
Step = Callable[[Field, Field, Field], Callable[[], None]]

_VECTOR, _MATRIX = types.complex128[::1], types.complex128[:, ::1]
_EXTEND = types.float64(types.int64, _VECTOR, _VECTOR, _VECTOR, _MATRIX, _MATRIX, _VECTOR)
_SOLVE = types.void(types.int64, _MATRIX, _VECTOR, _VECTOR)
_LEAST_NEW = 1e-12  # of |w|²; less than this outside the Krylov space is rounding


class Gmres:
    """Takes `x` from zero towards the solution of D x = r, in a space of up to `length` vectors.

    It uses up `r`. Unless it is `flexible`, z is v itself.
    """

    def __init__(self, x: Field, r: Field, step: Step, length: int, flexible: bool) -> None:
        space = r.space
        v = [r, *(space.zeros() for _ in range(length))]
        z = [space.zeros() for _ in range(length)] if flexible else v
        self._fields, self.length = (v, z), length
        sums = Sums(space.lattice.network, last_start=2 * (length + 1))
        self._products = sums.total.view(complex)
        self._factors, self._norms, self._rotated = np.zeros((3, length + 1), dtype=complex)
        self._triangle = np.zeros((length, length + 1), dtype=complex)  # by columns
        self._rotations = np.zeros((length, 2), dtype=complex)

        def combination(out: Field, fields: list[Field]) -> Program:
            return Program([space.complex_combination(out, fields, self._factors)])

        self._norm = Program(space.complex_products([(r, r)], sums))
        self._normalise = combination(r, [r])
        self._steps = [step(z[j], v[j + 1], v[j]) for j in range(length)]
        self._project = [
            Program(space.complex_products([*product(v[: j + 2], [v[j + 1]]), (v[j], v[j])], sums))
            for j in range(length)
        ]
        self._orthonormalise = [combination(v[j + 1], v[: j + 2]) for j in range(length)]
        self._assemble = [combination(x, z[:count]) for count in range(length + 1)]
        self._extend, self._solve = compiled(_extend, _EXTEND), compiled(_solve, _SOLVE)

    def reduce(self, target: float) -> tuple[int, float]:
        """Cut |r|² by the factor `target`, if it can. Returns the iterations and the factor."""
        self._norm()
        norm, count, left = math.sqrt(self._products[0].real), 0, 1.0
        if 0 < norm < math.inf:
            self._factors[0], self._rotated[0] = 1 / norm, norm
            self._normalise()
            state = self._norms, self._triangle, self._rotations, self._rotated
            while count < self.length and left > target:
                if count:
                    self._orthonormalise[count - 1]()
                self._steps[count]()
                self._project[count]()
                left = self._extend(count, self._products, self._factors, *state) / norm**2
                count += 1
        self._solve(count, self._triangle, self._rotated, self._factors)
        self._assemble[count]()
        return count, left


def _extend(
    j: int,
    products: np.ndarray,
    factors: np.ndarray,
    norms: np.ndarray,
    triangle: np.ndarray,
    rotations: np.ndarray,
    rotated: np.ndarray,
) -> float:
    """Add column j of the Hessenberg matrix, by Givens rotations (Saad, section 6.5.3).

    `products` are those of w with v_0 … v_j and with itself, then |v_j|². Leaves the `factors`
    that make v_{j+1} of these, and returns the least |r|².
    """
    column, outside = triangle[j], products[j + 1].real
    norms[j] = products[j + 2]
    for i in range(j + 1):
        column[i] = products[i] * (1 / norms[i].real)
        outside -= (column[i] * products[i].conjugate()).real
    below = math.sqrt(outside) if outside > _LEAST_NEW * products[j + 1].real else 0.0
    if below:
        for i in range(j + 1):
            factors[i] = -column[i] / below
        factors[j + 1] = 1 / below
    for i in range(j):
        c, s, upper, lower = rotations[i, 0], rotations[i, 1], column[i], column[i + 1]
        column[i], column[i + 1] = c.conjugate() * upper + s * lower, c * lower - s * upper
    length = math.hypot(abs(column[j]), below)
    c, s = column[j] * (1 / length), below / length
    rotations[j, 0], rotations[j, 1], column[j] = c, s, length
    rotated[j], rotated[j + 1] = c.conjugate() * rotated[j], -s * rotated[j]
    return abs(rotated[j + 1]) ** 2


def _solve(count: int, triangle: np.ndarray, rotated: np.ndarray, out: np.ndarray) -> None:
    """The weights of the z_j, by back substitution."""
    for i in range(count - 1, -1, -1):
        total = rotated[i]
        for j in range(i + 1, count):
            total -= triangle[j, i] * out[j]
        out[i] = total * (1 / triangle[i, i].real)
