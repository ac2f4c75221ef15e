"""What a term is built from. Making a species' workspace is collective."""

from dataclasses import replace

from lattice_mpi.actions.species import SpeciesWorkspace
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import TermDescription


class TermContext:
    """The links, the action and the solver's settings, and a workspace for each Dirac operator.

    The workspaces of an `earlier` context on the same links are taken over where they fit. Species
    share their smeared and their represented links where those are equal.
    """

    def __init__(
        self,
        gauge: GaugeField,
        action: Action,
        solver: SolverSettings,
        earlier: "TermContext | None" = None,
    ) -> None:
        self.gauge, self.action, self.solver = gauge, action, solver
        self._common = replace(solver, forces=())  # each term applies its own entry
        self._pool: Pool = earlier._pool if earlier else Pool()
        self.workspaces: dict[object, SpeciesWorkspace] = {}
        for species in action.fermions:
            key = self._operator_key(species)
            found = self.workspaces.get(key) or (earlier and earlier.workspaces.get(key))
            self.workspaces[key] = found or SpeciesWorkspace(
                gauge, species, action, self._common, self._pool
            )

    def _operator_key(self, species: Species) -> object:
        operator = replace(species, flavours=0, mu=(), rational=RationalOptions())
        short = self.solver.has_short_matrices(species, self.gauge.lattice.grid.local_volume)
        return operator, short, self.action.even_odd, self.action.boundary, self._common

    def species(self, term: TermDescription) -> Species:
        assert term.species is not None
        return self.action.fermions[term.species]

    def workspace(self, term: TermDescription) -> SpeciesWorkspace:
        return self.workspaces[self._operator_key(self.species(term))]
