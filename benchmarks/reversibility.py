"""How well the default solvers reverse, against the limit that a run holds them to.

    python -m benchmarks reversibility [NAME...] [--trips N]

Each case thermalises on at most 8⁴ and repeats that field. It then makes a round trip after every
second trajectory. All of them take about an hour. It fails if a round trip does.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import lattice_mpi
from benchmarks.common.table import markdown
from lattice_mpi.hmc.checks import round_trip
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import changed

NO_MASS = {"action.mu": [], "integrator.steps": [5, 3]}
# The theory of `init`, the lattice's side, the changes to it, and the share of the round trips.
CASES = {
    "su2-4": ("su2", 4, NO_MASS, 1),
    "su2-6": ("su2", 6, NO_MASS, 1),
    "su2-8": ("su2", 8, {"integrator.steps": [2, 1, 2]}, 1),
    "su2-8-light": ("su2", 8, {"action.mass": -0.75, "integrator.steps": [4, 1, 2]}, 1),
    "su2-12": ("su2", 12, {"integrator.steps": [4, 1, 2]}, 1 / 4),
    "su2-16": ("su2", 16, {"integrator.steps": [5, 1, 2]}, 1 / 8),
    "qcd-4": ("qcd", 4, {"integrator.steps": [8, 2]}, 1 / 2),
    "qcd-6": ("qcd", 6, {"integrator.steps": [11, 2]}, 1 / 4),
    "sp4-4": ("sp4", 4, {"integrator.steps": [5, 2]}, 1 / 2),
    "sp4-6": ("sp4", 6, {"integrator.steps": [7, 2]}, 1 / 4),
    "twisted-4": ("twisted-mass", 4, {"integrator.steps": [7, 3]}, 1 / 2),
}
THERMALISE, FORCED, AFTER_REPEATING = 40, 10, 10


def simulation_of(settings, side):
    settings = changed(settings, {"lattice.extents": [side] * 4, "run.start": "cold"})
    return Simulation(settings, ProcessGrid(settings.lattice.extents, None))


def thermalised(theory, side, changes):
    with tempfile.TemporaryDirectory() as folder:
        lattice_mpi.init(folder, theory=theory)
        settings = lattice_mpi.read_settings(Path(folder, "run.toml"), changes)
    small = simulation_of(settings, side if side <= 8 else side // 2)
    for number in range(THERMALISE):
        small.trajectory(number, metropolis=number >= FORCED)
    if side <= 8:
        return small
    large = simulation_of(settings, side)
    large.set_links(np.tile(small.get_links(), (2, 2, 2, 2, 1, 1, 1)))
    for number in range(AFTER_REPEATING):
        large.trajectory(number, metropolis=False)
    return large


def row(name, count):
    theory, side, changes, share = CASES[name]
    simulation, trips = thermalised(theory, side, changes), []
    for sample in range(round(share * count)):
        for number in (2 * sample, 2 * sample + 1):
            simulation.trajectory(THERMALISE + number)
        trips.append(round_trip(simulation.system, simulation.settings.integrator, 1, sample))
    misses = np.array([trip.energy.value for trip in trips])
    figures = np.sqrt(np.mean(misses**2)), misses.max(), trips[0].energy.highest
    return name, len(trips), *(f"{x:.1e}" for x in figures), sum(not x.passed for x in trips)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--trips", type=int, default=80)
    arguments, rows = parser.parse_args(), []
    for name in arguments.names or CASES:
        rows.append(row(name, arguments.trips))
        print(*rows[-1], file=sys.stderr, flush=True)
    print(markdown(("case", "round trips", "rms", "largest", "limit", "failed"), rows))
    return int(any(failed for *_, failed in rows))
