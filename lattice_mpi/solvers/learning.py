"""A series of solves with one operator, which finds its method on the way. Collective.

A measurement makes too few solves to afford trials on the side. So the first solve shows how hard
they are, and a later one is the trial of another method. Only MVMs count, never seconds.
"""

import math

from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.errors import InputError
from lattice_mpi.lattice.fields import Field
from lattice_mpi.parallel.memory import has_memory_left
from lattice_mpi.settings.model import Method as Name
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.methods import (
    BY_NAME,
    EASY_MVM_PER_DIGIT,
    SAFEST,
    USUAL,
    WORTH_COMPILING,
    Conditions,
    SetUp,
)
from lattice_mpi.solvers.solver import Solver

_CANDIDATES: tuple[Name, ...] = ("multigrid", "ssor")  # by how much they can gain


class LearningSolver:
    """For about so many `solves` from zero. With None, it expects as many again as it has made.

    Attributes
    ----------
    method
        The name of the one in use.
    """

    def __init__(
        self, operator: DiracOperator, settings: SolverSettings, solves: int | None
    ) -> None:
        self._solver = Solver(operator, settings)
        self._conditions = conditions = Conditions.at(operator, settings)
        stated = SAFEST if operator.species.epsilon else settings.method
        self.method: Name = USUAL if stated == "auto" else stated
        is_open = stated == "auto" and math.prod(conditions.local_extents) >= WORTH_COMPILING
        self._untried = [x for x in _CANDIDATES if is_open and BY_NAME[x].suits(conditions)]
        self._planned, self._made, self._mvm_per_digit = solves, 0, 0.0

    @property
    def mvm(self) -> int:
        return self._solver.mvm

    def solve(self, x: Field, b: Field, tolerance: float, guessed: bool = False) -> None:
        """As `Solver.solve`."""
        solver, digits = self._solver, -math.log10(tolerance) / 2
        if guessed or not self._is_solved_by_trial(x, b, tolerance, digits):
            before = solver.mvm
            solver.solve(BY_NAME[self.method], x, b, tolerance, guessed, system=self.method)
            if not guessed:
                self._mvm_per_digit = (solver.mvm - before) / digits
        self._made += not guessed

    def _is_solved_by_trial(self, x: Field, b: Field, tolerance: float, digits: float) -> bool:
        """A trial ends when it has cost as much as the last solve, so it can lose only that."""
        if self._mvm_per_digit <= EASY_MVM_PER_DIGIT:
            return False
        left = self._made if self._planned is None else self._planned - self._made
        name = next((x for x in self._untried if self._is_promising(x, left * digits)), None)
        if name is None:
            return False
        place, limit = self._untried.index(name), self._mvm_per_digit * digits
        mvm = self._solver.trial(BY_NAME[name], x, b, tolerance, limit)
        if mvm < limit:
            self.method, self._mvm_per_digit = name, mvm / digits
            del self._untried[place:]
        else:
            del self._untried[place]
        return math.isfinite(mvm)

    def _is_promising(self, name: Name, digits: float) -> bool:
        """Whether its set-up fits the memory, and repays itself within so many digits."""
        method, spinor = BY_NAME[name], self._solver.equation.x
        try:
            usual = method.set_up(self._conditions) if method.set_up else SetUp(0, 0, 0)
        except InputError:  # the stated multigrid blocks are meant for other ranks
            return False
        if digits * (self._mvm_per_digit - usual.mvm_per_digit) <= usual.mvm:
            return False
        grid = spinor.space.lattice.grid
        fields = method.fields * spinor.space.reals * spinor.data.itemsize
        return has_memory_left(grid.comm, grid.volume * (usual.bytes_per_site + fields))
