"""The tuner's input: rows taken at fixed parameters, whatever file they came from. Serial."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lattice_mpi.settings.model import Extents, IntegratorSettings, Settings


@dataclass(frozen=True)
class Theory:
    """What all the data of one fit must share. None stands for what a file does not say."""

    extents: Extents | None = None
    group: str = "SU2"
    beta: float | None = None
    representation: str = "fundamental"
    flavours: float = 2
    time_boundary: str = "antiperiodic"
    even_odd: bool = True
    tau: float = 1.0
    terms: tuple[object, ...] | None = ()  # the user's own

    @classmethod
    def of(cls, settings: Settings) -> "Theory":
        """The theory of a run file."""
        lattice, action = settings.lattice, settings.action
        return cls(
            lattice.extents,
            lattice.group,
            action.beta,
            action.representation,
            action.flavours,
            action.time_boundary,
            action.even_odd,
            settings.integrator.tau,
            action.terms,
        )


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
    settings, field
        The run's settings and its newest field, if it is a run of ours.
    source
        The file or folder that it was read from.
    """

    name: str
    theory: Theory
    mass: float | None
    mu: tuple[float, ...]
    forces: tuple[str, ...]
    integrator: IntegratorSettings | None
    columns: dict[str, np.ndarray]
    history: int | None = None
    settings: Settings | None = None
    field: Path | None = None
    source: Path | None = None

    def __len__(self) -> int:
        return len(self.columns[f"{self.forces[0]}_mean"])

    @property
    def is_probe(self) -> bool:
        """Whether the rows are samples on stored fields, not trajectories."""
        return f"{self.forces[0]}_spread" in self.columns

    def rows(self, selection: slice | np.ndarray) -> "Chain":
        """The same chain with only these rows."""
        columns = {name: column[selection] for name, column in self.columns.items()}
        return replace(self, columns=columns)

    def has(self, *suffixes: str) -> bool:
        """Whether every force has these columns."""
        return all(f"{force}_{end}" in self.columns for force in self.forces for end in suffixes)


def default_levels(forces: tuple[str, ...]) -> tuple[int, ...]:
    """A level for each force, except that the user's terms share the gauge force's."""
    return tuple(min(place, forces.index("FG")) for place in range(len(forces)))
