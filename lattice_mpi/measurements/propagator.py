"""Solve D x = b on all sites, for one species. Every call is collective."""

from typing import cast

from lattice_mpi.backends.memory import copy
from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.operator import SchurOperator
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.measurements.subject import Quarks
from lattice_mpi.solvers.learning import LearningSolver


class Propagator:
    """`source` is b. The subject gets the MVMs. `solves` is their number, if that is known.

    Of a split doublet's propagator it gives the part from the first flavour to itself.
    """

    def __init__(self, quarks: Quarks, solves: int | None = None) -> None:
        self._subject = quarks.subject
        self._operator = operator = cast(SchurOperator, quarks.operator(even_odd=True))
        self._components = quarks.species.components
        self._solver = LearningSolver(operator, quarks.subject.solver_settings, solves)
        self.space = Space(quarks.gauge.lattice, operator.space.reals)
        self.source = self.space.zeros()
        self._x, self._b = operator.space.zeros(), operator.space.zeros()
        self._reduce = Program(operator.even_source(self._b, self.source))

    def solve(self, out: Field, tolerance: float, guessed: bool = False) -> None:
        """`tolerance` bounds |r|²/|b|² of the even sites' equation."""
        self._subject.interrupt()
        self._reduce()
        guessed &= self._components == 1
        if guessed:
            Program([copy(self._x.data, out.parity(0))])()
        before = self._solver.mvm
        try:
            self._solver.solve(self._x, self._b, tolerance, guessed)
        finally:
            self._subject.mvm += (self._solver.mvm - before) * self._components
        Program(self._operator.completion(out, self._x, self.source))()
