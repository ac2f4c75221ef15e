"""What the terms of one species share. Every method is collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from lattice_mpi.actions.smearing import SmearedLinks
from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.factory import dirac_operator
from lattice_mpi.dirac.site import times_i_gamma5
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.history import PastSolutions
from lattice_mpi.solvers.methods import Conditions
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.solvers.tolerance import action_tolerance
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.species import Species


class SpeciesWorkspace:
    """A species' links, operator and solver, and the scratch fields `x`, `z` and `source`.

    While `solver.recording` is off, forces leave no trace in later ones.
    """

    def __init__(
        self,
        gauge: GaugeField,
        species: Species,
        action: Action,
        settings: SolverSettings,
        pool: Pool,
    ) -> None:
        self.links, self.settings = pool.one(SmearedLinks, gauge, species.smearing), settings
        self.operator = operator = dirac_operator(
            self.links.gauge,
            species,
            action.even_odd,
            action.boundary,
            mixed=settings.is_mixed,
            short=settings.has_short_matrices(species, gauge.lattice.grid.local_volume),
            thin=gauge,
            pool=pool,
        )
        self.solver = Solver(operator, settings)
        self.conditions = Conditions.at(operator, settings)
        self.action_tolerance = action_tolerance(settings)
        self.x, self.z, self.source = (operator.space.zeros() for _ in range(3))
        self._apply_q = Program(operator.application(self.source, self.x, gamma5=True))
        self._weight = np.zeros(1)
        self._derivatives: dict[Field, Program] = {}
        self._derivative = Program([])
        self.shared: dict[object, Any] = {}  # what terms of one kind keep in common

    def prepare(self, mu: complex = 0.0, adjoint: bool = False) -> None:
        """`DiracOperator.prepare`, on links that are smeared first."""
        self.links.update()
        self.operator.prepare(mu, adjoint)

    def new_history(self, length: int, tolerance: float) -> PastSolutions:
        """A place for past values of x and z, which are solved to this tolerance."""
        links, sloppy_space = self.links.gauge.links, self.operator.sloppy_space
        return PastSolutions(links, [self.x, self.z], sloppy_space, length, tolerance)

    def apply_q(self, mu: complex = 0.0) -> None:
        """source = γ5 D x, at a Hasenbusch mass."""
        self.prepare(mu)
        self._apply_q()
        self.solver.mvm += 1

    @cached_property
    def twist_source(self) -> Program:
        """source = iγ5 source."""
        return Program([times_i_gamma5(self.source)])

    def bind(self, out: Field) -> Program:
        """Prepare for forces on `out`. Done early, it keeps compilation out of their seconds."""
        if out not in self._derivatives:
            calls = self.operator.derivative(out, self.z, self.x, self._weight)
            self._derivatives[out] = Program(calls)
        return self._derivatives[out]

    @contextmanager
    def force(self, out: Field) -> Iterator[None]:
        """Write to `out` the sum of the forces that are added inside this block."""
        self.prepare()
        out.assign()
        self.operator.site.begin_force()
        self._derivative = self.bind(out)
        yield
        steps = [self.operator.site.add_force, self.links.pull_back]
        for step in steps if self.operator.species.smeared_clover else reversed(steps):
            step(out)

    def add_force(self, weight: float) -> None:
        """Add the force of weight · Re z† γ5 D x."""
        self.prepare()
        self._weight[0] = weight
        self._derivative()
