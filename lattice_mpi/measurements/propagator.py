"""Solve D x = b on all sites, for one species. Every call is collective."""

from typing import cast

from lattice_mpi.backends.memory import copy
from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.operator import SchurOperator
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.measurements.subject import Quarks
from lattice_mpi.solvers.methods import SAFEST, named
from lattice_mpi.solvers.solver import Solver


class Propagator:
    """`source` is b. The subject gets the MVMs.

    Of a split doublet's propagator it gives the part from the first flavour to itself.
    """

    def __init__(self, quarks: Quarks) -> None:
        self._subject, table = quarks.subject, quarks.subject.solver_settings
        self._operator = operator = cast(SchurOperator, quarks.operator(even_odd=True))
        self._components = quarks.species.components
        self._solver = Solver(operator, table)
        self._method = named(SAFEST if quarks.species.epsilon else table.method)
        self._system = "propagator" if table.history else None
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
            self._solver.solve(self._method, self._x, self._b, tolerance, guessed, self._system)
        finally:
            self._subject.mvm += (self._solver.mvm - before) * self._components
        Program(self._operator.completion(out, self._x, self.source))()
