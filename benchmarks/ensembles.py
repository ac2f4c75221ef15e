"""Our ensembles against other codes': plaquettes, and the means and variances of the forces.

    python -m benchmarks ensembles FOLDER [--only NAME...] [--start FIELD] [--scans CSV...]

Runs are kept under FOLDER, and the same command resumes them. It prints a table, and fails if a
figure lies more than three standard errors from its reference.
"""

import argparse
import math
from pathlib import Path

import pandas as pd

from benchmarks.common.table import markdown
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.statistics.estimates import Estimate, mean
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

FORCES = ("F1", "F2", "FG")
LIMIT = 3


def theory(length, group, action, steps, trajectories, thermalise):
    return from_dict(
        {
            "lattice": {"extents": [length] * 4, "group": group},
            "action": action,
            "integrator": {"steps": steps},
            "run": {
                "trajectories": trajectories,
                "thermalise": thermalise,
                "blocks_every": 0,
                "save_every": 0,
                "seed": 1,
            },
        }
    )


STANDARD = {"beta": 2.2, "mass": -0.72, "mu": [0.3]}

# The dynamical figures are HiRep's; those of pure SU(2) are from urbach/su2. The SU(3) figure is
# a commonly quoted one for 16⁴, and smaller lattices lie slightly higher.
ENSEMBLES = {
    "su2-4": (
        theory(4, "SU2", STANDARD, [3, 2, 2], 3100, 100),
        {
            "plaquette": Estimate(0.6250, 0.0004),
            "Var F1": Estimate(7.58, 0.19),
            "Var F2": Estimate(2817, 58),
            "Var FG": Estimate(7.74e4, 0.22e4),
        },
    ),
    "su2-8": (
        theory(8, "SU2", STANDARD, [5, 1, 3], 600, 100),
        {
            "plaquette": Estimate(0.6138, 0.0004),
            "Var F1": Estimate(400, 30),
            "Var F2": Estimate(7.0e4, 0.3e4),
            "Var FG": Estimate(1.43e6, 0.08e6),
        },
    ),
    "pure-su2-beta1": (
        theory(10, "SU2", {"beta": 1.0}, [5], 1100, 100),
        {"plaquette": Estimate(0.24320, 0.00005)},
    ),
    "pure-su2-beta2": (
        theory(10, "SU2", {"beta": 2.0}, [7], 1200, 200),
        {"plaquette": Estimate(0.50133, 0.00012)},
    ),
    "pure-su3": (
        changed(theory(12, "SU3", {"beta": 6.0}, [11], 250, 50), {"run.start": "cold"}),
        {"plaquette": Estimate(0.593678, 0.000024)},
    ),
}


def estimates(columns):
    """Fx stands for |F_x|². Its variance is over all evaluations, as in the paper."""
    found = {"plaquette": mean(columns["plaquette"])}
    found["exp(-ΔH)"] = mean(math.e ** -columns["delta_h"])
    for force in (force for force in FORCES if f"{force}_mean" in columns):
        means = columns[f"{force}_mean"]
        found[f"mean {force}"] = mean(means)
        found[f"Var {force}"] = mean(columns[f"{force}_var"] + (means - means.mean()) ** 2)
    return found


def scan_points(path):
    """Each run of a CSV file in the format of `export`: its name, settings and means."""
    for (mass, mu), rows in pd.read_csv(path).groupby(["mass", "mu"]):
        first = rows.iloc[0]
        length = int(first["extents"].split()[0])
        action = {"beta": float(first["beta"]), "mass": float(mass), "mu": [float(mu)]}
        steps = [int(count) for count in first["steps"].split()]
        settings = theory(length, first["group"], action, steps, len(rows) + 50, 50)
        found = estimates({name: column.to_numpy() for name, column in rows.items()})
        means = {f"mean {force}": found[f"mean {force}"] for force in FORCES}
        yield f"scan-{length}_m{mass}_mu{mu}", (settings, means)


def compare(name, settings, reference):
    generate(settings)
    (stretch,) = read_run(settings.run.output).stretches
    ours = estimates(stretch.after(settings.run.thermalise).columns)
    for quantity, theirs in (reference | {"exp(-ΔH)": Estimate(1, 0)}).items():
        found = ours[quantity]
        pull = (found.value - theirs.value) / math.hypot(found.error, theirs.error)
        yield name, quantity, str(found), str(theirs) if theirs.error else "1", round(pull, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="beginnings of ensembles' names")
    parser.add_argument("--start", type=Path, help="a thermalised 8⁴ field of the standard theory")
    parser.add_argument("--scans", nargs="+", type=Path, default=[], help="another code's runs")
    arguments = parser.parse_args()

    ensembles = ENSEMBLES | dict(point for path in arguments.scans for point in scan_points(path))
    rows = []
    for seed, (name, (settings, reference)) in enumerate(ensembles.items(), start=1):
        if not name.startswith(tuple(arguments.only)):
            continue
        run = {"run.output": str(arguments.folder.resolve() / name), "run.seed": seed}
        if arguments.start and settings.lattice.extents == (8, 8, 8, 8):
            run["run.start"] = str(arguments.start.resolve())
        rows += compare(name, changed(settings, run), reference)
    print(markdown(("ensemble", "quantity", "ours", "reference", "standard errors"), rows))
    return int(not all(abs(pull) <= LIMIT for *_, pull in rows))
