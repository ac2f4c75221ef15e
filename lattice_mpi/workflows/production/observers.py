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

Interrupt = Callable[[], None]


@dataclass(frozen=True)
class Finding:
    """A record for the run folder, equal on all ranks, and what the log should say of it."""

    record: dict[str, Any]
    warnings: list[str]


def measure(simulation: "Simulation", trajectory: int, interrupt: Interrupt) -> Finding:
    """All that the `[measure]` table asks for."""
    from lattice_mpi.measurements.suite import Measurer

    simulation.system.restart()  # the past solutions make room
    measurer = Measurer(simulation.gauge, simulation.settings)
    try:
        record = measurer.measure(trajectory, interrupt)
    except SolverError as error:
        return Finding({"failed": 1}, [f"the measurement failed: {error}"])
    return Finding(record, [*measurer.failures, *gap_warnings(record, simulation.settings)])


def check_reversibility(simulation: "Simulation", trajectory: int, interrupt: Interrupt) -> Finding:
    """One trajectory forwards and back, with random numbers of its own."""
    from lattice_mpi.hmc.checks import reversibility

    integrator, seed = simulation.settings.integrator, simulation.settings.run.seed
    try:
        energy, link = reversibility(simulation.system, integrator, seed, interrupt)
    except SolverError as error:
        return Finding({"failed": 1}, [f"the check of reversibility failed to finish: {error}"])
    passed = energy.passed and link.passed
    record = {
        "delta_h": energy.value,
        "delta_h_limit": energy.highest,
        "link": link.value,
        "link_limit": link.highest,
        "passed": passed,
    }
    keys = "solver.tolerance"
    if simulation.settings.solver.forces:
        keys += " and the tolerances in solver.forces"
    warning = (
        f"the update is not reversible: H returns to within {energy.value:.1e} (limit "
        f"{energy.highest:.1e}) and the links to within {link.value:.1e} (limit "
        f"{link.highest:.1e}); lower {keys}, or raise integrator.steps if ΔH has spikes"
    )
    return Finding(record, [] if passed else [warning])
