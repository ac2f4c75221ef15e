"""Reweighting factors, by noise. Every call is collective.

For a positive operator M and complex Gaussian noise η, exp(-η† (1/M - 1) η) has the mean det M. So
each factor is unbiased, and its noise only adds to the errors of the averages.
"""

import math
from itertools import pairwise

import numpy as np

from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.boundary import keep_slices
from lattice_mpi.lattice.fields import GAMMA5, Field
from lattice_mpi.measurements.subject import Quarks, Record, Subject
from lattice_mpi.solvers.learning import LearningSolver
from lattice_mpi.solvers.quadrature import quadrature
from lattice_mpi.storage.records import FUNCTION, RATIONAL_FACTOR, TWISTED_FACTOR
from lattice_mpi.theory.approximation import LEAST_ERROR, RationalFunction, inverse_power

_ROOM = 16.0  # another code may have let the spectrum leave its function's range, by this factor


def _draw(subject: Subject, eta: Field, purpose: str) -> None:
    """No quark lives on an open boundary."""
    subject.noise.fill_gaussian(eta, purpose, variance=0.5)
    lattice = eta.space.lattice
    for component in eta.components if lattice.is_open else ():
        keep_slices(component, range(1, lattice.grid.extents[0] - 1))


def twisted_mass_factor(quarks: Quarks) -> Record:
    """The logarithm of det X over the sampled weight of `theory.species.Regulator`, for each pair.

    It is a product of ratios between twisted masses that rise to μ, each with its own noise, as
    in section 6.1 of openQCD's doc/parms.pdf. The steps make the ratios about equal.
    """
    subject, species, regulator = quarks.subject, quarks.species, quarks.species.reweighting
    assert regulator
    steps = subject.settings.reweighting_hits
    solves = species.pairs * steps * (2 * regulator.kind - 1)
    inverse = _TwistedInverse(quarks, regulator.even_odd, solves)
    top = regulator.mu * (species.diagonal if regulator.even_odd else 1.0)
    squares = top**2 * np.linspace(0, 1, steps + 1) ** (1 / regulator.kind)
    eta, first, second = (inverse.space.zeros() for _ in range(3))
    exponent = 0.0
    for pair in range(species.pairs):
        for step, (a, b) in enumerate(pairwise(squares.tolist())):
            _draw(subject, eta, f"{quarks.name} pair {pair} step {step}")
            once = inverse(first, eta, a)
            if regulator.kind == 1:  # 1/M = (X + b) / (X + a)
                exponent += (b - a) * once
                continue
            # 1/M = (X + b)² (X + 2a) / ((X + a)² (X + 2b)), in positive terms.
            twice = a * (b - a) * inverse(second, first, a) if a else 0.0
            exponent += (b - a) / (2 * b - a) * (2 * b**2 * inverse(second, first, 2 * b) + twice)
    return {TWISTED_FACTOR: -exponent}


class _TwistedInverse:
    """Called, it makes out = (Q + iμ)⁻¹ source and returns |out|² = source† (X + μ²)⁻¹ source."""

    def __init__(self, quarks: Quarks, even_odd: bool, solves: int) -> None:
        self._subject, self._operator = quarks.subject, quarks.operator(even_odd, shift="twisted")
        self._solver = LearningSolver(self._operator, quarks.subject.solver_settings, solves)
        self.space = self._operator.space
        self._turned = self.space.zeros()

    def __call__(self, out: Field, source: Field, mu_squared: float) -> float:
        subject, table, before = self._subject, self._subject.solver_settings, self._solver.mvm
        subject.interrupt()
        self._operator.prepare(math.sqrt(mu_squared))
        self._turned.assign((GAMMA5, source))
        try:
            self._solver.solve(out, self._turned, table.tolerance)
        finally:
            subject.mvm += self._solver.mvm - before
        return out.inner(out)


def rational_factor(quarks: Quarks) -> Record:
    """The logarithm of det (Xᵖ R(X)), where R ≈ X⁻ᵖ is the sampled function, and a mark of R."""
    subject, species = quarks.subject, quarks.species
    if (ends := subject.rational_range(quarks.place)) is None:
        return {}
    operator, flavours = quarks.operator(subject.action.even_odd), species.unpaired_flavours
    function = species.rational.whole(flavours, *ends)
    low, high = ends[0] / _ROOM, ends[1] * _ROOM
    exact = inverse_power(flavours / 2, low, high, LEAST_ERROR)
    inverse = RationalFunction(
        exact.scale / function.scale,
        tuple(sorted(exact.zeros + function.poles)),
        tuple(sorted(exact.poles + function.zeros)),
    )
    eta, exponents = operator.space.zeros(), []
    for hit in range(subject.settings.reweighting_hits):
        _draw(subject, eta, f"{quarks.name} rational {hit}")
        found = quadrature(operator, eta, inverse, subject.solver_settings, subject.interrupt)
        subject.mvm += found.mvm * species.components
        if found.spectrum[0] < low or found.spectrum[1] > high:
            raise SolverError("the spectrum of Q² lies far outside the rational function's range")
        exponents.append(-found.excess)
    mean = np.logaddexp.reduce(exponents) - math.log(len(exponents))
    return {RATIONAL_FACTOR: mean, FUNCTION: sum(function.poles)}
