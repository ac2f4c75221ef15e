"""How far the flowed action density moves along a trajectory. Collective.

The mean squared jump of an observable in one update is 2 Var (1 - ρ), where ρ is its correlation
between successive configurations. For a slow observable it is therefore in proportion to 1/τ_int.
"""

import math
from collections.abc import Callable

import numpy as np

from lattice_mpi.actions.rational_guard import RangeGuard
from lattice_mpi.backends.memory import read
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.measurements.flow import Flow
from lattice_mpi.settings.measure import longest_flow_step

PIECES, TRAJECTORIES = 6, 4
_WIDEST_RADIUS = 6.0  # √(8t) in lattice spacings, unless half the lattice is less


def squared_jumps(simulation: Simulation, may_stop: Callable[[], None]) -> np.ndarray:
    """[trajectory, lag - 1]: the mean squared jumps over 1 to `PIECES` of the settings' length.

    Each trajectory begins on the present links. The observables are the sums over each slice of
    the lattice: nearly as slow as the sum over all of it, but many.
    """
    system, gauge, settings = simulation.system, simulation.gauge, simulation.settings
    links, flowed = gauge.links.copy(), GaugeField(gauge.lattice, gauge.group, gauge.links)
    flow, extents = Flow(flowed), simulation.grid.extents
    coordinates = np.unravel_index(gauge.lattice.global_sites.ravel(), extents)

    def slices() -> np.ndarray:
        flowed.restore(gauge.links)
        for _ in flow.fixed_steps(
            min(min(extents) / 2, _WIDEST_RADIUS) ** 2 / 8, longest_flow_step(1.0)
        ):
            may_stop()
        flow.observables()
        density = read(flow.density.data)[:, :2].sum(axis=1).ravel()
        sums = [
            np.bincount(x, density, extent) * math.sqrt(extent)  # so that all weigh alike
            for x, extent in zip(coordinates, extents, strict=True)
        ]
        return np.array(gauge.lattice.network.total(np.concatenate(sums).tolist()))

    first, found = slices(), []
    for number in range(TRAJECTORIES):
        RangeGuard(system.terms, {})
        system.refresh(Noise(settings.run.noise_seed, number, prefix="jumps "))
        history = [first]
        for _ in range(PIECES):
            simulation.integrator(checkpoint=may_stop)
            history.append(slices())
        gauge.restore(links)
        rows = np.array(history)
        found.append([np.mean((rows[lag:] - rows[:-lag]) ** 2) for lag in range(1, PIECES + 1)])
    return simulation.grid.comm.bcast(np.array(found))
