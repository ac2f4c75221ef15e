"""What a run does with its links between trajectories, without changing a bit of the chain.

Every call is collective. A solve that fails here gives a warning, and the run goes on.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import SolverError
from lattice_mpi.measurements.gap import gap_warnings
from lattice_mpi.storage.records import RecordKind

if TYPE_CHECKING:
    from lattice_mpi.hmc.simulation import Simulation


def observe(
    kind: RecordKind, simulation: "Simulation", trajectory: int, interrupt: Callable[[], None]
) -> tuple[dict[str, Any], list[str]]:
    """The record of the "signs", with any factors, or of the "measurements"; and its warnings."""
    from lattice_mpi.measurements.suite import Measurer

    simulation.system.restart()  # the past solutions make room
    measurer = Measurer(simulation.gauge, simulation.settings, simulation.state)
    if kind == "signs":
        record = measurer.weights(trajectory, interrupt)
    else:
        try:
            record = measurer.measure(trajectory, interrupt)
        except SolverError as error:
            return {"failed": 1}, [f"the measurement failed: {error}"]
    return record, [*measurer.failures, *gap_warnings(record, simulation.settings)]
