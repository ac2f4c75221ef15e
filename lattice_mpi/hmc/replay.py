"""Integrate a given starting state. Collective."""

from collections.abc import Sequence

import numpy as np

from lattice_mpi.hmc.simulation import Simulation


def retrace(
    simulation: Simulation, links: np.ndarray, momenta: np.ndarray, phis: Sequence[np.ndarray]
) -> float:
    """Return ΔH, and leave the simulation at the trajectory's end. The arguments are blocks."""
    system = simulation.system
    simulation.set_links(links)
    simulation.gauge.set_algebra_block(system.momenta, momenta)
    fields = [field for term in system.solving for field in term.pseudofermions]
    for field, block in zip(fields, phis, strict=True):
        field.set_block(block)
    system.restart()
    energy = system.energy()
    simulation.integrator()
    return system.energy() - energy
