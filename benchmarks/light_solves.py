"""An SU(3) clover solve at 16⁴ from heavy quarks to near the critical mass, by each method.

    python -m benchmarks light_solves FOLDER [--openqcd MS4 | --mesons SOURCE] [--kappas KAPPA...]

The field is quenched, at β = 6.0. Each code solves D x = b on all sites to |r|/|b| = 1e-10, for a
Gaussian source on one time slice. A time includes its share of a set-up, which SOLVES solves
divide, as those of a light force with two Omelyan steps do.
"""

import argparse
import math
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import openqcd
from benchmarks.common.table import print_table
from benchmarks.measurements import NOTHING, cpu_seconds
from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.factory import dirac_operator
from lattice_mpi.lattice.fields import Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.solvers.methods import named
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.storage.formats import read_links
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

CSW = 1.769  # Lüscher, Sint, Sommer, Weisz, Wolff, hep-lat/9609035; κ_c is about 0.1352
RESIDUAL = 1e-10
SOLVES = 10
METHODS = ("bicgstab", "polynomial", "ssor", "multigrid")
HEADER = ("κ", "BiCGStab, MVMs", *(f"{method}, s" for method in METHODS), "its solve alone")
MESON_HEADER = ("κ", "BiCGStab, MVMs", "default", "BiCGStab, s", "default", "ratio", "difference")
PEER_HEADER = ("κ", "our best, s", "SAP, s", "deflated, s", "its solve alone", "ratio")


def quenched_field(folder):
    """Thermalised on 8⁴, repeated, and then run on."""
    start = "hot"
    for length, count in ((8, 100), (16, 40)):
        output = folder.resolve() / f"quenched-{length}"
        run = dict.fromkeys(("trajectories", "thermalise", "forced_accepts"), count)
        tables = {"lattice": {"extents": [length] * 4, "group": "SU3"}, "action": {"beta": 6.0}}
        tables["integrator"] = {"tau": 2.0, "steps": [6], "scheme": "omf4"}
        settings = from_dict(tables | {"run": run | {"start": start, "output": str(output)}})
        generate(settings)
        start = str(read_run(output).checkpoint)
    return changed(settings, {"run.start": start})


def links_of(settings):
    grid, group = ProcessGrid(settings.lattice.extents), settings.lattice.gauge_group
    gauge = GaugeField(Lattice(grid), group)
    gauge.set_block(read_links(settings.run.start, grid, group))
    return gauge


class Equation:
    def __init__(self, settings):
        gauge, (species,) = links_of(settings), settings.fermions
        short = settings.solver.has_short_matrices(species, gauge.lattice.grid.local_volume)
        self.operator = operator = dirac_operator(gauge, species, short=short)
        operator.prepare()
        self.solver = Solver(operator, settings.solver)
        everywhere = Space(gauge.lattice, operator.space.reals)
        b, x = everywhere.zeros(), everywhere.zeros()
        Noise(1, 1).fill_gaussian(b, "source", variance=1.0)
        b.data *= (gauge.lattice.double.positions()[..., 0] == 1)[:, None]
        self.even = operator.space.zeros(), operator.space.zeros()
        self.reduce = Program(operator.even_source(self.even[1], b))
        self.complete = Program(operator.completion(x, self.even[0], b))
        # The Schur operator's residual is w times that of D.
        self.goal = (RESIDUAL * operator.site.diagonal) ** 2 * b.inner(b)

    def solve(self, method):
        """Its MVMs, which are infinite if the method fails."""
        x, b = self.even
        self.reduce()
        mvm = self.solver.trial(named(method), x, b, self.goal / b.inner(b), 10_000)
        self.complete()
        return mvm

    def seconds(self, method):
        """Of a solve with its share of the set-up, and of the solve alone; and its MVMs."""
        self.solver.bound(named(method))
        # Multigrid improves its low modes as it goes, so all its solves are made.
        count = SOLVES if method == "multigrid" else 1
        start = time.perf_counter()
        for _ in range(count):
            last = time.perf_counter()
            mvm = self.solve(method)
        end = time.perf_counter()
        return ((end - start) / count, end - last, mvm) if mvm < math.inf else (None,) * 3


def meson_row(settings, source, rounds=3):
    """A measurement by BiCGStab and by the default, in turns. The first round also compiles."""
    gauge, keys = links_of(settings), NOTHING | {"measure.mesons": True, "measure.source": source}
    sides = [changed(settings, keys | {"solver.method": name}) for name in ("bicgstab", "auto")]
    jobs = [partial(Measurer(gauge, side).measure, 1) for side in sides]
    timed = list(zip(*([cpu_seconds(job) for job in jobs] for _ in range(rounds)), strict=True))
    plain, default = (median(seconds for seconds, _ in side) for side in timed)
    first, second = (side[0][1] for side in timed)
    difference = abs(second["fermions/0/c_pp"] / first["fermions/0/c_pp"] - 1).max()
    mvms = int(first["mvm"]), int(second["mvm"])
    return *mvms, plain, default, plain / default, f"{difference:.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("folder", type=Path, help="keeps the field")
    add("--openqcd", type=Path, metavar="MS4", help="openQCD's ms4, built for 16⁴ on one rank")
    add("--kappas", type=float, nargs="+", default=[0.13, 0.134, 0.1348, 0.1351, 0.1352])
    add("--subspace", type=int, nargs=2, default=[20, 5], help="openQCD's vectors and passes")
    add("--no-sap", action="store_true", help="skip openQCD's undeflated solver")
    add("--mesons", choices=["wall", "origin"], help="time a whole measurement with this source")
    arguments = parser.parse_args()
    quenched = quenched_field(arguments.folder)
    for kappa in arguments.kappas:
        quarks = {"fermions.1.kappa": kappa, "fermions.1.csw": CSW, "integrator.steps": [1, 1]}
        settings = changed(quenched, quarks | {"integrator.scheme": None})
        if arguments.mesons:
            print_table(MESON_HEADER, [(str(kappa), *meson_row(settings, arguments.mesons))])
            continue
        equation = Equation(settings)
        ours = {method: equation.seconds(method) for method in METHODS}
        shared = [ours[method][0] for method in METHODS]
        row = str(kappa), ours["bicgstab"][2], *shared, ours["multigrid"][1]
        print_table(HEADER, [row])
        if arguments.openqcd:
            peer = partial(openqcd.solve_seconds, arguments.openqcd.resolve(), settings)
            sap = None if arguments.no_sap else peer("SAP", RESIDUAL, arguments.subspace)[0]
            solve, set_up = peer("deflated", RESIDUAL, arguments.subspace)
            best, deflated = min(filter(None, shared)), solve + set_up / SOLVES
            row = str(kappa), best, sap, deflated, solve, min(sap or deflated, deflated) / best
            print_table(PEER_HEADER, [row])
