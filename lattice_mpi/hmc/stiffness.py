"""The stiffest mode of a force, and the Dirac operator's gap, which sets it. Collective.

A pseudofermion action is |η|² at the start of a trajectory. Moving the links changes η's component
along a singular vector of D in inverse proportion to the singular value. So the action is nearly a
sum of oscillators, and the fastest of them has a frequency ω ∝ 1 / gap, whatever the noise.
"""

import math

import numpy as np

from lattice_mpi.actions.term import Term
from lattice_mpi.hmc.record import gap_column
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.gauge_field import trace_product
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.solvers.eigenvalues import extreme_eigenvalues

# The force leans towards its stiff modes, so these reach ω within 10%, and 3% if it is high.
_ITERATIONS = 4
_STEP = 3e-3  # of the difference quotient, whose relative error is about ω times this
_GAP_ACCURACY = 0.1  # a bound; the true error is far smaller


def highest_frequency(system: System, term: Term) -> float:
    """ω, the root of the largest eigenvalue of a term's Hessian, by Lanczos' recurrence.

    `system.scratch` must hold the term's force, and is used up.
    """
    gauge, image = system.gauge, system.scratch
    norm = math.sqrt(trace_product(image, image))
    if not norm > 0:
        return 0.0
    force, latest, older = (gauge.algebra.zeros() for _ in range(3))
    force.assign((1.0, image))
    matrix = np.zeros((_ITERATIONS + 1,) * 2)
    with system.aside():
        for j in range(_ITERATIONS):
            older.assign((1.0, latest))
            latest.assign((1 / norm, image))
            with gauge.displaced(latest, _STEP):
                term.force(image)
            image.assign((-1 / _STEP, image), (1 / _STEP, force), (-norm, older))
            matrix[j, j] = trace_product(image, latest)
            image.assign((1.0, image), (-matrix[j, j], latest))
            matrix[j + 1, j] = norm = math.sqrt(trace_product(image, image))
    return math.sqrt(max(np.linalg.eigvalsh(matrix[:-1, :-1])[-1], 0.0))


def measure_gaps(system: System, noise: Noise) -> dict[str, float]:
    """Each species' lowest singular value of D, under its `gap_column`.

    With even-odd preconditioning it is that of the Schur operator over 2 (4 + m₀), which is the
    same to leading order in the gap.
    """
    context, gaps = system.context, {}
    for term in context.action.descriptions:
        if term.species is None or gap_column(term.species) in gaps:
            continue
        work = context.workspace(term)
        work.prepare()
        spectrum = extreme_eigenvalues(work.operator, noise, _GAP_ACCURACY)
        work.solver.mvm += spectrum.mvm * work.operator.space.components
        scale = context.species(term).schur_scale if context.action.even_odd else 1.0
        gaps[gap_column(term.species)] = math.sqrt(spectrum.lowest) / scale
    return gaps
