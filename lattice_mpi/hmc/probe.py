"""Forces on a stored field, for any Hasenbusch masses, without a Markov chain. Collective."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.lattice.gauge_field import block_squares, trace_product
from lattice_mpi.lattice.noise import Noise


@dataclass(frozen=True)
class ForceSample:
    """One force: |F|², its sums over this rank's 2⁴ blocks, and its cost from a zero guess."""

    square: float
    blocks: np.ndarray
    mvm: int
    seconds: float


def probe_forces(
    simulation: Simulation, mu: tuple[float, ...], sample: int, species: int = 0
) -> dict[str, ForceSample]:
    """Each force on the present links, with fresh pseudofermions.

    One `sample` draws the same noise at every `mu`, so the results are smooth in it.
    """
    settings = simulation.settings
    system = simulation.system.with_action(
        settings.action.with_mu(mu, species) if settings.fermions else settings.action
    )
    system.refresh(Noise(settings.run.seed, sample, prefix="probe "))
    system.restart()
    samples = {}
    for term in system.terms:
        start, mvm = perf_counter(), system.mvm
        term.force(system.scratch)
        seconds = simulation.grid.comm.bcast(perf_counter() - start)
        square = trace_product(system.scratch, system.scratch)
        samples[term.name] = ForceSample(
            square, block_squares(system.scratch), system.mvm - mvm, seconds
        )
    return samples
