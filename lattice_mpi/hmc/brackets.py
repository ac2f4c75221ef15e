"""Measure the Poisson brackets that `hmc.shadow` names. Collective."""

from itertools import combinations

from lattice_mpi.hmc import shadow
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.gauge_field import trace_product

# The central difference errs by about its square, and by the solver's residual over it.
_STEP = 2e-4


def measure_brackets(system: System) -> dict[str, float]:
    """The products of the forces, and each one's curvature, at three evaluations a term.

    The state is left as it was, the solvers' histories included.
    """
    gauge, brackets = system.gauge, {}
    with system.aside():
        forces = {term.name: gauge.algebra.zeros() for term in system.terms}
        for term in system.terms:
            term.force(forces[term.name])
        for first, second in combinations(forces, 2):
            brackets[shadow.product_name(first, second)] = trace_product(
                forces[first], forces[second]
            )
        for step in (_STEP, -_STEP):
            with gauge.displaced(system.momenta, step):
                for term in system.terms:
                    term.force(system.scratch)
                    name = shadow.curvature_name(term.name)
                    slope = trace_product(system.momenta, system.scratch) / (2 * step)
                    brackets[name] = brackets.get(name, 0.0) + slope
    return brackets
