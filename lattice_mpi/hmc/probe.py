"""Forces on a stored field, without a Markov chain. Collective."""

from dataclasses import dataclass

import numpy as np

from lattice_mpi.hmc.stiffness import highest_frequency
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.gauge_field import block_squares, trace_product
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.model import Method


@dataclass(frozen=True)
class ForceSample:
    """One force: |F|², its sums over this rank's 2⁴ blocks, and its cost from a zero guess.

    `frequency` is that of its stiffest mode, or 0 if that was not measured. `method` is its
    solver's name, if it has a choice of them.
    """

    square: float
    blocks: np.ndarray
    mvm: int
    seconds: float
    frequency: float
    method: Method | None


def probe_forces(system: System, noise: Noise, stiffness: bool = False) -> dict[str, ForceSample]:
    """Each force on the present links, with fresh pseudofermions."""
    system.refresh(noise)
    system.restart()
    system.set_up_solvers()
    samples, comm = {}, system.gauge.lattice.grid.comm
    methods = {term.name: term.method for term in system.paired}
    for term in system.terms:
        with system.metered() as work:
            term.force(system.scratch)
        cost = int(work["mvm"]), comm.bcast(work["seconds"])
        square = trace_product(system.scratch, system.scratch)
        blocks = block_squares(system.scratch)
        frequency = highest_frequency(system, term) if stiffness and term in system.solving else 0.0
        samples[term.name] = ForceSample(square, blocks, *cost, frequency, methods.get(term.name))
    return samples
