"""What a run does with its links between trajectories, without changing a bit of the chain.

Every call is collective. A solve that fails here gives a warning, and the run goes on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import SolverError
from lattice_mpi.measurements.gap import gap_warnings

if TYPE_CHECKING:
    from lattice_mpi.hmc.simulation import Simulation
    from lattice_mpi.measurements.suite import Measurer

Interrupt = Callable[[], None]


@dataclass(frozen=True)
class Finding:
    """A record for the run folder, equal on all ranks, and what the log should say of it."""

    record: dict[str, Any]
    warnings: list[str]


def measure(simulation: "Simulation", trajectory: int, interrupt: Interrupt) -> Finding:
    """All that the `[measure]` table asks for."""
    try:
        return _finding(simulation, lambda each: each.measure(trajectory, interrupt))
    except SolverError as error:
        return Finding({"failed": 1}, [f"the measurement failed: {error}"])


def find_signs(simulation: "Simulation", trajectory: int, interrupt: Interrupt) -> Finding:
    """The sign of each determinant that can be negative."""
    return _finding(simulation, lambda each: each.signs(trajectory, interrupt))


def _finding(simulation: "Simulation", take: Callable[["Measurer"], dict[str, Any]]) -> Finding:
    from lattice_mpi.measurements.suite import Measurer

    simulation.system.restart()  # the past solutions make room
    measurer = Measurer(simulation.gauge, simulation.settings)
    record = take(measurer)
    return Finding(record, [*measurer.failures, *gap_warnings(record, simulation.settings)])
