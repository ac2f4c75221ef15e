"""The chiral condensate, by noise. Every call is collective."""

import numpy as np

from lattice_mpi.backends.memory import read, write
from lattice_mpi.lattice.boundary import keep_slices
from lattice_mpi.measurements.propagator import Propagator
from lattice_mpi.measurements.subject import Quarks, Record


def condensate(quarks: Quarks) -> Record:
    """Re Tr D⁻¹ / V, from sources with ±1 ± i in every component of the inner time slices."""
    subject, grid = quarks.subject, quarks.gauge.lattice.grid
    if not (hits := subject.settings.condensate_hits_on(grid.extents)):
        return {}
    slices = subject.inner_slices
    propagator, total = Propagator(quarks, hits), 0.0
    noise, solution = propagator.source, propagator.space.zeros()
    for hit in range(hits):
        subject.noise.fill_gaussian(noise, f"condensate {hit}", variance=1.0)
        write(noise.data, np.sign(read(noise.data)))
        keep_slices(noise, slices)
        propagator.solve(solution, subject.solver_settings.tolerance)
        total += noise.inner(solution) / 2
    return {"condensate": total / (hits * grid.volume * len(slices) / grid.extents[0])}
