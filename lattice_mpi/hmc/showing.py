"""Results of all parts of a simulation, by which two machines can be compared. Collective."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice_mpi.actions.species import SpeciesWorkspace
from lattice_mpi.backends.program import Program
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.lattice.precision import demotion
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.solvers.methods import BY_NAME, SAFEST

# How far two machines may differ: by rounding in double precision, after solves that are as tight
# as `TOLERANCE`, in single precision with 16-bit matrices, and in the count of a solve's MVMs.
_ROUNDING, _SOLVED, _SLOPPY, _COUNTED = 1e-11, 1e-8, 1e-4, 0.25
TOLERANCE = 1e-24
_NOISE = Noise(seed=1, trajectory=0, prefix="comparison ")
_MOST_MVM = 10_000


class Shown(NamedTuple):
    """This rank's numbers. `limit` is relative to the largest, or absolute if that is below 1."""

    name: str
    values: np.ndarray | float
    limit: float


def results(simulation: Simulation) -> Iterator[Shown]:
    """From a hot start. Simple kernels come first, so that the first failure is near the cause."""
    gauge, system = simulation.gauge, simulation.system
    _NOISE.fill_gaussian(system.momenta, "momenta", variance=2.0)
    yield Shown("Gaussian noise", system.momenta.block(), _ROUNDING)
    yield Shown("a sum", system.kinetic_energy(), _ROUNDING)
    gauge.set_random(_NOISE)
    yield Shown("projection on the group", gauge.block(), _ROUNDING)
    with gauge.displaced(system.momenta, 0.3):
        yield Shown("link update", gauge.block(), _ROUNDING)
    for place, work in enumerate(system.context.workspaces.values(), start=1):
        for name, values, limit in _of_operator(work):
            yield Shown(f"operator {place}: {name}", values, limit)
    system.refresh(_NOISE)
    for term in system.terms:
        term.force(system.scratch)
        yield Shown(f"force {term.name}", system.scratch.block(), _SOLVED)
        yield Shown(f"action of {term.name}", term.value(), _SOLVED)
    measurer = Measurer(gauge, simulation.settings)
    record = measurer.measure(0)
    if simulation.settings.regulated_species:
        record |= measurer.weights(0)
    for name in (x for x in record if x not in ("seconds", "mvm")):
        yield Shown(f"measurement {name}", record[name], _SOLVED)


def _of_operator(work: SpeciesWorkspace) -> Iterator[Shown]:
    operator, sloppy = work.operator, work.operator.sloppy_space
    _NOISE.fill_gaussian(work.x, "spinor", variance=1.0)
    work.apply_q()
    yield Shown("MVM", _blocks(work.source), _ROUNDING)
    source, out = sloppy.zeros(), sloppy.zeros()
    Program([demotion(source, work.x), *operator.application(out, source)])()
    yield Shown("MVM of the inner solves", _blocks(out), _SLOPPY)
    for name, method in BY_NAME.items():
        if operator.species.epsilon and name != SAFEST:  # no other serves a split doublet
            continue
        if not method.obstacle(replace(work.conditions, on_device=True)):
            mvm = work.solver.trial(method, work.z, work.source, TOLERANCE, _MOST_MVM)
            yield Shown(f"solution by {name}", _blocks(work.z), _SOLVED)
            yield Shown(f"MVMs of {name}", mvm, _COUNTED)


def _blocks(field: Field) -> np.ndarray:
    return np.array([component.block() for component in field.components])
