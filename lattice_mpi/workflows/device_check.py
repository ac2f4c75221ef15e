"""Compare a device with the CPU, on a small lattice. Collective."""

import gc
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from lattice_mpi.hmc import showing
from lattice_mpi.hmc.checks import Verdict
from lattice_mpi.hmc.showing import Shown
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import from_dict, to_dict
from lattice_mpi.workflows.prepare import prepare

_DELTA_H_LIMIT = 1e-8
_QCD_QUARKS = {"csw": 1.2, "clover": "exponential", "stout": {"rho": 0.1}}
_STRETCHED_QUARKS = {"mass": 0.0, "anisotropy": 1.4, "csw": 1.0, "csw_t": 0.9, "c_f": 1.1}
# Between them, these have every kernel that a device can run.
USUAL_THEORIES = {
    "SU(2), ": {
        "action.beta": 2.2,
        "fermions": [{"mass": -0.5, "mu": [0.3]}, {"mass": 0.0, "csw": 1.0, "twisted_mass": 0.1}],
        "solver.precision": "half",
    },
    "SU(3), ": {
        "lattice.group": "SU3",
        "action.beta": 1.9,
        "action.gauge": "iwasaki",
        "fermions": [{"flavours": 3, "mass": -0.2, **_QCD_QUARKS}],
    },
    "SU(2), open, ": {
        "action": {"beta": 2.2, "gauge": "symanzik", "time_boundary": "open", "anisotropy": 1.5},
        "action.theta": [0.5, 0, 0],
        "fermions": [{"twisted_mass": 0.3, "epsilon": 0.2, **_STRETCHED_QUARKS}],
        "measure.flow_anisotropy": 1.5,
    },
}
_SMALL = {
    "integrator.tau": 0.1,
    "integrator.steps": [2, 1],
    "solver.tolerance": showing.TOLERANCE,
    "solver.method": "bicgstab",
    "measure.flow_time": 0.1,
    "measure.smearing_radius": 1.0,
    "measure.condensate_hits": 1,
    "measure.correlator_accuracy": 1e-10,
    "measure.eigenvalue_accuracy": 1e-6,
    "run.seed": 1,
}


def small_settings(theory: dict[str, object] | Settings) -> Settings:
    """A theory on a small lattice, which is cut along time."""
    ranks = MPI.COMM_WORLD.size
    lattice = {"lattice.extents": [4 * ranks, 4, 8, 4], "lattice.ranks": [ranks, 1, 1, 1]}
    if isinstance(theory, Settings):
        tables = to_dict(theory)
        theory = {name: tables[name] for name in ("action", "fermions") if name in tables}
        theory |= {
            "lattice.group": tables["lattice"]["group"],
            "solver.precision": tables["solver"]["precision"],
        }
    return from_dict(theory | lattice | _SMALL)


def against_the_cpu(settings: Settings, device: str) -> list[Verdict]:
    """Each result's difference from the CPU's. The device must also repeat its own bits."""
    comm = MPI.COMM_WORLD
    ours, theirs = (list(_results(settings, name)) for name in (device, "cpu"))
    found = {shown.name: shown.values for shown in ours}
    verdicts = []
    for name, expected, limit in theirs:
        values = found.get(name, np.nan)
        is_alike = np.shape(values) == np.shape(expected)
        error = np.abs(values - expected).max() if is_alike else np.nan
        errors, sizes = np.transpose(comm.allgather((error, np.abs(expected).max())))
        verdicts.append(Verdict(name, float(errors.max() / max(sizes.max(), 1)), 0, limit))
    return verdicts


def _results(settings: Settings, device: str) -> Iterator[Shown]:
    simulation = Simulation(*prepare(settings, device=device))
    yield from showing.results(simulation)
    gauge, state = simulation.gauge, simulation.state
    start, ends = gauge.links.copy(), []
    for _ in range(2):
        gauge.restore(start)
        simulation.state = state
        delta_h = simulation.trajectory(1, metropolis=False).row["delta_h"]
        ends.append(gauge.block())
    yield Shown("ΔH of a trajectory", delta_h, _DELTA_H_LIMIT / max(abs(delta_h), 1))
    yield Shown("links after it", ends[0], _DELTA_H_LIMIT)
    yield Shown("links that differ when it is repeated", (ends[0] != ends[1]).sum(), 0)
    gc.collect()
