"""η† R(Q²) η for a rational R, by Lanczos' recurrence. Collective.

With its tridiagonal matrix T, η† (Q² + σ)⁻¹ η is |η|² times the first element of (T + σ)⁻¹, a
continued fraction (Golub and Meurant, Matrices, Moments and Quadrature with Applications, ch. 7).
So no pole needs a field, and the error is of the order of the squared residual of CG.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.fields import Field
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.eigenvalues import lanczos, ritz_ends
from lattice_mpi.solvers.operator import Operator
from lattice_mpi.theory.approximation import RationalFunction


@dataclass(frozen=True)
class Quadrature:
    """η† (R(Q²) - 1) η, the lowest and the highest Ritz value of Q², and the MVMs."""

    excess: float
    spectrum: tuple[float, float]
    mvm: int


def quadrature(
    operator: Operator,
    eta: Field,
    function: RationalFunction,
    settings: SolverSettings,
    interrupt: Callable[[], None],
) -> Quadrature:
    """It uses up η."""
    norm, shifts = eta.inner(eta), np.array(function.poles)
    sums, residuals, eliminated, steps = np.zeros(len(shifts)), np.ones(len(shifts)), 0.0, []
    for alpha, beta in islice(lanczos(operator, eta), settings.max_iterations):
        steps.append((alpha, beta))
        pivots = alpha + shifts - eliminated
        sums += residuals / pivots
        eliminated = beta**2 / pivots
        residuals *= eliminated / pivots
        if residuals.max() <= settings.tolerance:
            excess = norm * (function.scale - 1 + float(sums @ function.residues))
            return Quadrature(excess, ritz_ends(*np.array(steps).T.copy()), 2 * len(steps))
        if not np.isfinite(residuals).all():
            break
        interrupt()
    raise SolverError(f"Lanczos' recurrence did not converge in {len(steps)} iterations")
