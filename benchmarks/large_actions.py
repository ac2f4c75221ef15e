"""What open boundaries cost, and a 2+1+1 trajectory beside tmLQCD's, in CPU seconds on one core.

    python -m benchmarks large_actions FOLDER [--tmlqcd HMC_TM]

The theories are those of `init --theory`, on 8⁴ sites. The two sides take turns from one
thermalised field. tmLQCD gets the same terms, steps and tolerance, and as few poles as our force
has, with no term that corrects them. Its setting with the least median counts.
"""

import argparse
import math
import tempfile
import tomllib
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import jobs
from benchmarks.common.peers import call, force_poles
from benchmarks.common.table import print_table
from lattice_mpi import convert
from lattice_mpi.interop.tmlqcd.input import TIME_UNIT
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.init import THEORIES
from lattice_mpi.workflows.production.run import generate

THERMALISATION = 40
PERIODIC = {"action.time_boundary": "antiperiodic"}
# For the light quarks. The doublet has only multi-shift CG in double precision.
TMLQCD_SETTINGS = {
    "CG": {"Solver": "CG"},
    "CG with guesses": {"Solver": "CG", "CSGHistory": 4},
    "mixed CG": {"Solver": "rgmixedcg", "mcgdelta": 1e-2},
}


def thermalised(folder, name, keys):
    tables, output = tomllib.loads(THEORIES[name].read_text("utf-8")), folder.resolve() / name
    run = dict.fromkeys(("trajectories", "thermalise", "forced_accepts"), THERMALISATION)
    settings = changed(from_dict(tables | {"run": run | {"seed": 1, "output": str(output)}}), keys)
    generate(settings)
    return changed(settings, {"run.start": str(read_run(output).checkpoint)})


def ours(settings):
    """The second trajectory, since the first also chooses the solvers."""
    return jobs.result(jobs.start(jobs.trajectories, settings, numbers=[1, 2]))[-1]


def open_row(folder, name, rounds):
    """Both sides start from the periodic field, so that their solves are about equally hard."""
    periodic = thermalised(folder, name, PERIODIC)
    sides = periodic, changed(periodic, {"action.time_boundary": "open"})
    records = list(zip(*([ours(side) for side in sides] for _ in range(rounds)), strict=True))
    seconds, mvms = (
        [median(x[key] for x in side) for side in records] for key in ("cpu_seconds", "mvm")
    )
    return name, *seconds, *map(int, mvms), seconds[1] / seconds[0]


def block(title, keys):
    lines = "".join(f"  {key} = {value}\n" for key, value in keys.items())
    return f"Begin{title}\n{lines}End{title.split()[0]}\n"


def tmlqcd_input(settings, record, light_solver):
    (light, heavy), integrator = settings.fermions, settings.integrator
    low, high, poles = force_poles(settings, record)
    two_kappa, (slices, length, *_) = 1 / light.diagonal, settings.lattice.extents
    tolerance = settings.solver.tolerance
    quark = {"Timescale": 1, "kappa": two_kappa / 2, "CSW": light.csw, "MaxSolverIterations": 20000}
    quark |= {"ForcePrecision": tolerance, "AcceptancePrecision": 1e-20}
    doublet = {"2KappaMubar": two_kappa * heavy.twisted_mass, "AddTrLog": "yes"}
    doublet |= {"2KappaEpsbar": two_kappa * heavy.epsilon, "DegreeOfRational": poles}
    doublet |= {"StildeMin": low * two_kappa**4, "StildeMax": high * two_kappa**4}
    doublet |= {"Cmin": 0, "Cmax": poles - 1}
    head = {"T": slices, "L": length, "Measurements": 1, "NSave": 1000, "ThetaT": 1}
    head |= {"kappa": two_kappa / 2, "2KappaMu": two_kappa * light.twisted_mass, "CSW": light.csw}
    head |= {"StartCondition": "continue", "InitialStoreCounter": 0, "UseEvenOdd": "yes"}
    head |= {"GaugeConfigInputFile": "field", "UseRelativePrecision": "yes", "DebugLevel": 0}
    levels = {"NumberOfTimescales": 2, "Tau": integrator.tau / TIME_UNIT}
    for level, (steps, alpha) in enumerate(
        zip(integrator.steps[::-1], integrator.alpha[::-1], strict=True)
    ):
        levels |= {
            f"Type{level}": "2MN",
            f"IntegrationSteps{level}": steps,
            f"Lambda{level}": alpha,
        }
    pair, rho = quark | {"2KappaMu": head["2KappaMu"]} | light_solver, light.mu[0] * two_kappa**2
    return "".join(
        [
            *(f"{key} = {value}\n" for key, value in head.items()),
            block(
                "Monomial GAUGE", {"Type": "Iwasaki", "beta": settings.action.beta, "Timescale": 0}
            ),
            block("Monomial CLOVERDET", pair | {"rho": rho}),
            block("Monomial CLOVERDETRATIO", pair | {"rho": 0, "rho2": rho}),
            block("Monomial NDCLOVERRAT", quark | doublet),
            block("Integrator", levels),
        ]
    )


def tmlqcd_trajectory(executable, settings, record, light_solver):
    """The time in its own log, which leaves out its start, and its ΔH."""
    with tempfile.TemporaryDirectory() as name:
        convert(settings.run.start, Path(name, "field"), format="ildg")
        Path(name, "in").write_text(tmlqcd_input(settings, record, light_solver))
        call([executable, "-f", "in"], name)
        columns = Path(name, "output.data").read_text().split()
    return {"cpu_seconds": float(columns[-2]), "delta_h": float(columns[2])}


def tmlqcd_row(folder, executable, rounds):
    settings = thermalised(folder, "etmc", {})
    records, theirs = [ours(settings)], {name: [] for name in TMLQCD_SETTINGS}
    peer = partial(tmlqcd_trajectory, executable.resolve(), settings, records[0])
    for number in range(rounds):
        # After the first round, only the fastest setting goes on.
        for name in [min(theirs, key=lambda x: theirs[x][0]["cpu_seconds"])] if number else theirs:
            theirs[name].append(found := peer(TMLQCD_SETTINGS[name]))
            print(f"{name}: {found}; ours: ΔH {records[-1]['delta_h']:.2g}", flush=True)
            if not abs(found["delta_h"]) < math.e:
                raise SystemExit("tmLQCD's ΔH is too large for the same theory and steps")
        records.append(ours(settings))
    name = max(theirs, key=lambda x: len(theirs[x]))
    seconds = [median(x["cpu_seconds"] for x in side) for side in (records, theirs[name])]
    return name, *seconds, seconds[1] / seconds[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="keeps the thermalised fields")
    parser.add_argument("--tmlqcd", type=Path, help="its hmc_tm, for one core; times only that")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.tmlqcd:
        row = tmlqcd_row(arguments.folder, arguments.tmlqcd, arguments.rounds)
        print_table(("its light solver", "ours, s", "tmLQCD, s", "ratio"), [row])
        return
    rows = [open_row(arguments.folder, x, arguments.rounds) for x in ("pure-gauge", "su2", "cls")]
    print_table(("theory", "periodic, s", "open, s", "MVMs", "open", "ratio of times"), rows)
