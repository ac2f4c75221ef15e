"""One BiCGStab solve with 32-bit matrices and with 16-bit ones, taking turns on one core.

    python -m benchmarks.precision RUN.toml [--rounds N]

The run file gives the lattice, one species, and the field as `run.start`.
"""

import argparse
import math
import time
from pathlib import Path
from statistics import median

from benchmarks.table import publish
from lattice_mpi import read_settings
from lattice_mpi.dirac.operator import dirac_operator
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.storage.formats import read_links

HEADER = ('`"single"`: MVMs', "ms", '`"half"`: MVMs', "ms", "gain")
TOLERANCE = 1e-16


def timed_solve(gauge, settings, short):
    """A function that solves, and returns the MVMs and the milliseconds."""
    operator = dirac_operator(gauge, settings.fermions[0], short=short)
    operator.prepare()
    solver, x, b = Solver(operator, settings.solver), operator.space.zeros(), operator.space.zeros()
    Noise(1, 1).fill_gaussian(b, "a", variance=1.0)

    def solve():
        start = time.process_time()
        mvm = solver.trial(x, b, TOLERANCE, "bicgstab", math.inf)
        return mvm, 1e3 * (time.process_time() - start)

    return solve


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run_file", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    settings = read_settings(arguments.run_file)
    grid, group = ProcessGrid(settings.lattice.extents), settings.lattice.gauge_group
    gauge = GaugeField(Lattice(grid), group)
    gauge.set_block(read_links(settings.run.start, grid, group))
    solves = [timed_solve(gauge, settings, short) for short in (False, True)]
    rounds = [[x for solve in solves for x in solve()] for _ in range(arguments.rounds)]
    row = [median(column) for column in zip(*rounds, strict=True)]
    publish(HEADER, [(*row, row[1] / row[3])])


if __name__ == "__main__":
    main()
