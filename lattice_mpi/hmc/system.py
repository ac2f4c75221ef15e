"""The state that molecular dynamics moves: links, momenta and the action's terms. Collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from lattice_mpi.actions.fermions import FermionWorkspace, fermion_terms
from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.actions.registry import make_user_term
from lattice_mpi.actions.term import Term
from lattice_mpi.actions.user import UserTerm
from lattice_mpi.dirac.wilson import Wilson
from lattice_mpi.lattice.gauge_field import GaugeField, trace_product
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.representations import Representation


class System:
    """H = K + Σ S on `gauge`. `terms` are in the order of `action.forces`."""

    def __init__(self, gauge: GaugeField, action: Action, solver: SolverSettings) -> None:
        self.gauge = gauge
        self.momenta = gauge.algebra.zeros()
        self.scratch = gauge.algebra.zeros()  # for one force at a time
        self.workspace: FermionWorkspace | None = None
        if action.mass is not None:
            matter = Representation(gauge.group, action.representation)
            antiperiodic = action.time_boundary == "antiperiodic"
            operator = Wilson(
                gauge, matter, action.even_odd, antiperiodic, solver.precision == "mixed"
            )
            self.workspace = FermionWorkspace(operator, solver)
            self.workspace.bind(self.scratch)
        self._make_terms(action)

    def _make_terms(self, action: Action) -> None:
        self.fermions = fermion_terms(action, self.workspace) if self.workspace else []
        own = [
            UserTerm(name, self.gauge, make_user_term(name, given)) for name, given in action.terms
        ]
        self.terms: list[Term] = [*self.fermions, GaugeAction(self.gauge, action.beta), *own]

    def with_masses(self, action: Action) -> "System":
        """A system with other Hasenbusch masses, on this one's links, momenta and workspace."""
        other = copy(self)
        other._make_terms(action)
        return other

    @property
    def mvm(self) -> int:
        """The MVMs so far."""
        return self.workspace.solver.mvm if self.workspace else 0

    @property
    def fallbacks(self) -> int:
        """The solves so far that fell back on CG."""
        return self.workspace.solver.fallbacks if self.workspace else 0

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Evaluate forces without changing a bit of the trajectory that follows."""
        if self.workspace:
            self.workspace.recording = False
        try:
            yield
        finally:
            if self.workspace:
                self.workspace.recording = True

    def kinetic_energy(self) -> float:
        return 0.5 * trace_product(self.momenta, self.momenta)

    def refresh(self, noise: Noise) -> float:
        """The heatbath, which starts a trajectory. Returns H."""
        noise.fill_gaussian(self.momenta, "momenta", variance=2.0)
        return self.kinetic_energy() + sum(term.refresh(noise) for term in self.terms)

    def restart(self) -> None:
        """Drop the past solutions, as for a new trajectory with the same pseudofermions."""
        for term in self.fermions:
            term.forget()

    def energy(self) -> float:
        """H."""
        return self.kinetic_energy() + sum(term.value() for term in self.terms)
