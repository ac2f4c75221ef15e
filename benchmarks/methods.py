"""One solve by several methods and precisions, taking turns on one core.

    python -m benchmarks methods RUN.toml [METHOD[/PRECISION]...] [--mu MU...] [--rounds N]

The run file gives the lattice, the species, and the field as `run.start`. A time is the median of
the rounds, without multigrid's set-up, and a gain is over the first column.
"""

import argparse
import math
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from benchmarks.common.table import markdown
from lattice_mpi import read_settings
from lattice_mpi.actions.species import SpeciesWorkspace
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.solvers.methods import named
from lattice_mpi.storage.formats import read_links

TOLERANCE = 1e-16


def timed_solve(gauge, settings, variant):
    """A function that solves at a Hasenbusch mass, and returns the MVMs and the milliseconds."""
    method, _, precision = variant.partition("/")
    solver = replace(settings.solver, method=method, precision=precision or "mixed")
    work = SpeciesWorkspace(gauge, settings.fermions[0], settings.action, solver, Pool())
    Noise(1, 1).fill_gaussian(work.source, "a", variance=1.0)

    def solve(mu):
        work.prepare(mu)
        work.solver.set_up(named(method))
        start = time.process_time()
        mvm = work.solver.trial(named(method), work.x, work.source, TOLERANCE, math.inf)
        return mvm, 1e3 * (time.process_time() - start)

    return solve


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run_file", type=Path)
    parser.add_argument("variants", nargs="*", default=["bicgstab", "polynomial", "ssor"])
    parser.add_argument("--mu", type=float, nargs="+", default=[0.0])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    settings = read_settings(arguments.run_file)
    grid = ProcessGrid(settings.lattice.extents)
    simulation = Simulation(settings, grid)
    simulation.start(read_links(settings.run.start, grid, settings.lattice.gauge_group))
    solves = [timed_solve(simulation.gauge, settings, name) for name in arguments.variants]
    rows = []
    for mu in arguments.mu:
        rounds = [[solve(mu) for solve in solves] for _ in range(arguments.rounds)]
        found = [[median(x) for x in zip(*each, strict=True)] for each in zip(*rounds, strict=True)]
        rows.append((str(mu), *(x for mvm, ms in found for x in (mvm, ms, found[0][1] / ms))))
    header = [x for name in arguments.variants for x in (f"{name}: MVMs", "ms", "gain")]
    print(markdown(("μ", *header), rows))
