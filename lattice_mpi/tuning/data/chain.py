"""The tuner's input: rows taken at fixed parameters, whatever file they came from. Serial."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lattice_mpi.hmc.record import gap_column
from lattice_mpi.settings.model import IntegratorSettings, Settings
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.tuning.data.theory import Masses, Theory

LEAST_ROWS = 4  # of a chain that can be fitted


@dataclass(frozen=True)
class Chain:
    """A stretch of a run, the rows of a CSV file that share their settings, or a probe.

    Attributes
    ----------
    integrator
        None for a probe, and for a file that does not give the steps.
    columns
        Named as in `hmc.record.TrajectoryRecord`. A probe has `F1_spread`, whose mean is
        Var(|F1|²), in place of `F1_var`.
    history
        The solver's number of past solutions; None if the file does not say.
    settings, field, pcac
        If it is a run of ours: its settings, its newest field, and each species' m_PCAC.
    eigenvalues
        Each species' lowest eigenvalues of (γ5 D)², if the run measured them.
    unsettled
        If its run had not thermalised by its end, that run's trajectories; else 0.
    source
        The file or folder that it was read from.
    """

    name: str
    theory: Theory
    integrator: IntegratorSettings | None
    columns: dict[str, np.ndarray]
    history: int | None = None
    settings: Settings | None = None
    field: Path | None = None
    pcac: tuple[Estimate, ...] = ()
    source: Path | None = None
    eigenvalues: tuple[np.ndarray, ...] = ()
    unsettled: int = 0

    def __len__(self) -> int:
        return len(self.columns[f"{self.forces[0]}_mean"])

    @cached_property
    def forces(self) -> tuple[str, ...]:
        """The prefixes of the forces' columns."""
        return self.theory.action.forces

    @property
    def mass(self) -> float | None:
        """The tuned species' bare mass; None in pure gauge theory."""
        return self.theory.species.mass if self.theory.species else None

    @property
    def mu(self) -> Masses:
        """The tuned species' Hasenbusch masses."""
        return self.theory.species.mu if self.theory.species else ()

    @property
    def is_probe(self) -> bool:
        """Whether the rows are samples on stored fields, not trajectories."""
        return f"{self.forces[0]}_spread" in self.columns

    @property
    def has_own_levels(self) -> bool:
        """Whether no two forces share a level."""
        return self.integrator is None or len(self.integrator.steps) == len(self.forces)

    @property
    def device(self) -> int:
        """Where it ran, as a place in `DEVICES`."""
        return int(max(self.columns.get("device", [0]), default=0))

    def gaps(self, species: int) -> np.ndarray:
        """The lowest singular values of a species' D that were measured; perhaps none."""
        if (column := self.columns.get(gap_column(species))) is not None:
            return column[column > 0]  # it is 0 in the rows of an earlier release
        if species >= len(self.eigenvalues):
            return np.zeros(0)
        squares = self.eigenvalues[species] + self.theory.fermions[species].protecting_twist ** 2
        return np.sqrt(squares[squares > 0])

    def rows(self, selection: slice | np.ndarray) -> "Chain":
        """The same chain with only these rows."""
        columns = {name: column[selection] for name, column in self.columns.items()}
        return replace(self, columns=columns)

    def has(self, *suffixes: str) -> bool:
        """Whether every force has these columns."""
        return all(f"{force}_{end}" in self.columns for force in self.forces for end in suffixes)
