"""The state that molecular dynamics moves: links, momenta and the action's terms. Collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import cast

from lattice_mpi.actions.context import TermContext
from lattice_mpi.actions.pairs import PairTerm
from lattice_mpi.actions.registry import build_term
from lattice_mpi.actions.term import SolvingTerm
from lattice_mpi.hmc.method_choice import MethodChoice
from lattice_mpi.lattice.gauge_field import GaugeField, trace_product
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.force_solvers import carried
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.theory.action import Action

Work = dict[str, float]  # "mvm" and "seconds"


class System:
    """H = K + Σ S on `gauge`.

    `terms` are in the order of `action.descriptions`, and `solving` are those of them with solves.
    Those of them in `paired` keep past solutions and have a method, which `methods` may choose.
    """

    def __init__(self, gauge: GaugeField, action: Action, solver: SolverSettings) -> None:
        self.gauge = gauge
        self.momenta = gauge.algebra.zeros()
        self.scratch = gauge.algebra.zeros()  # for one force at a time
        self._make_terms(TermContext(gauge, action, solver))

    def _make_terms(self, context: TermContext) -> None:
        self.context, descriptions = context, context.action.descriptions
        for work in context.workspaces.values():
            work.bind(self.scratch)
        self._solvers = [work.solver for work in context.workspaces.values()]
        self.terms = [build_term(context, description) for description in descriptions]
        self.solving = [
            cast(SolvingTerm, term)
            for term, description in zip(self.terms, descriptions, strict=True)
            if description.solves
        ]
        self.paired = [term for term in self.terms if isinstance(term, PairTerm)]
        self.methods = MethodChoice(self.paired)

    def with_action(self, action: Action, solver: SolverSettings | None = None) -> "System":
        """Other terms on these links and momenta, with those of the workspaces that fit.

        Without a `solver`, each force takes that of the present force in its role.
        """
        old = self.context
        if solver is None:
            forces = carried(old.solver.forces, old.action.descriptions, action.descriptions)
            solver = replace(old.solver, forces=forces)
        other = copy(self)
        other._make_terms(TermContext(self.gauge, action, solver, old))
        other.methods.has_room_for_set_ups = self.methods.has_room_for_set_ups
        return other

    @property
    def mvm(self) -> int:
        """The MVMs so far, of all species alike."""
        return sum(solver.mvm for solver in self._solvers)

    @property
    def fallbacks(self) -> int:
        """The solves so far that CG took over or did in place of another method."""
        return sum(solver.fallbacks for solver in self._solvers)

    @property
    def abandoned_mvm(self) -> int:
        """The MVMs so far of the cycles that failed."""
        return sum(solver.abandoned_mvm for solver in self._solvers)

    @contextmanager
    def metered(self) -> Iterator[Work]:
        """Give a dict that holds the work of the block, once that has ended."""
        work: Work = {}
        mvm, start = self.mvm, perf_counter()
        yield work
        work.update(mvm=self.mvm - mvm, seconds=perf_counter() - start)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Evaluate forces without changing a bit of the trajectory that follows."""
        for solver in self._solvers:
            solver.recording = False
        try:
            yield
        finally:
            for solver in self._solvers:
                solver.recording = True

    def kinetic_energy(self) -> float:
        return 0.5 * trace_product(self.momenta, self.momenta)

    def refresh(self, noise: Noise) -> float:
        """The heatbath, which starts a trajectory. Returns H."""
        self.methods.make()
        for solver in self._solvers:
            solver.restart()
        self.set_up_solvers()
        noise.fill_gaussian(self.momenta, "momenta", variance=2.0)
        return self.kinetic_energy() + sum(term.refresh(noise) for term in self.terms)

    def set_up_solvers(self) -> None:
        """Do the methods' set-up, so that no force's cost includes it."""
        for term in self.paired:
            term.set_up()

    def restart(self) -> None:
        """Drop all that past solves left, as for a new trajectory with the same pseudofermions."""
        for solver in self._solvers:
            solver.restart()
        for term in self.paired:
            term.forget()

    def energy(self) -> float:
        """H."""
        return self.kinetic_energy() + sum(term.value() for term in self.terms)
