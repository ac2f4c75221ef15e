"""Test a run file's update: reversibility, forces and step-size scaling. Collective."""

from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

from lattice_mpi.settings.reader import Overrides
from lattice_mpi.settings.tolerance import with_cg_where_needed
from lattice_mpi.storage.formats import start_links
from lattice_mpi.workflows.prepare import prepare

_WARM_UP = 5  # trajectories; unit links have no gauge force, and random ones are untypical
_TIGHT_TOLERANCE = 1e-26


def check(
    run_file: str | PathLike[str], overrides: Overrides = (), *, threads: int = 1
) -> dict[str, Any]:
    """Test the update of a run file on the field `run.start`. Nothing is written.

    A hot or cold start first gets five trajectories. Reversibility is tested with the run's own
    steps and solver. The other tests use tight solves and steps of their own.

    Parameters
    ----------
    run_file
        The run file.
    overrides
        Settings that replace the file's, as ``{"action.mu": 0.3}`` or ``["action.mu=0.3"]``.
    threads
        Threads in each rank.

    Returns
    -------
    dict
        `passed`, and `checks`: for each its `name`, the measured `value`, the `lowest` and
        `highest` values allowed, and `passed`.
    """
    settings, grid = prepare(Path(run_file), overrides)
    links, seed = start_links(settings, grid), settings.run.noise_seed

    # Imported late: refused input need not wait for numba.
    from lattice_mpi.hmc import checks
    from lattice_mpi.hmc.simulation import Simulation

    simulation = Simulation(with_cg_where_needed(settings), grid, threads)
    simulation.start(links)
    for number in range(_WARM_UP if links is None else 0):
        simulation.trajectory(number + 1, metropolis=False)
    trip = checks.round_trip(simulation.system, settings.integrator, seed)
    forces = tuple((name, replace(own, tolerance=None)) for name, own in settings.solver.forces)
    tight = replace(settings.solver, tolerance=_TIGHT_TOLERANCE, forces=forces)
    simulation.retune(replace(settings, solver=tight))
    verdicts = [trip.energy, trip.link, *checks.forces_against_actions(simulation.system, seed)]
    verdicts += checks.step_size_scaling(simulation.system, settings.integrator, seed)
    results = [{**asdict(verdict), "passed": verdict.passed} for verdict in verdicts]
    return grid.comm.bcast({"passed": all(r["passed"] for r in results), "checks": results})
