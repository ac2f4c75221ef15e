"""Trajectories beside those of an earlier release, on one core.

    python -m benchmarks.against_release CHECKOUT CASE FIELD [--methods bicgstab cg]

CHECKOUT holds that release, and FIELD is an SU(2) field at β = 2.2 that divides the case's lattice.
Both sides take the same masses, steps and random numbers, so their ΔH agree and the ratio of their
times is that of an accepted trajectory. Each side's first trajectory, which compiles, is left out.
"""

import argparse
import csv
import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean

from benchmarks.table import publish
from lattice_mpi.parallel.launcher import launcher_environment

HEADER = ("case", "the release, s", "its MVMs", "ours, s", "our MVMs", "ratio", "for an MVM")
# The side, the point, and what only today's run file can add. The light point is the tuner's.
CASES = {
    "light": (
        16,
        {"mass": -0.75, "mu": [0.103, 0.336]},
        {
            "steps": [3, 1, 2],
            "levels": [0, 0, 1, 2],
            "alpha": [0.18, 1 / 6, 0.182],
            "scheme": ["omelyan", "force-gradient", "omelyan"],
        },
        ["solver.forces={F1={tolerance=3e-13}, F2={tolerance=1e-12}, F3={tolerance=1e-13}}"],
    ),
    "stiff": (16, {"mass": -0.75, "mu": [0.3]}, {"steps": [6, 1, 2]}, []),
    "standard": (16, {"mass": -0.72, "mu": [0.3]}, {"steps": [4, 1, 2]}, []),
    # Little but solves, and short ones.
    "large": (32, {"mass": -0.65}, {"steps": [1, 1], "tau": 0.1}, ["solver.method=bicgstab"]),
}


def lattice_mpi(checkout, *words):
    command = [sys.executable, "-m", "lattice_mpi", *map(str, words)]
    return subprocess.check_output(command, cwd=checkout, env=launcher_environment(), text=True)


def timed(checkout, arguments, changes):
    """A trajectory's seconds and MVMs, and the seconds of an MVM within the lightest force."""
    side, action, integrator, _ = CASES[arguments.case]
    run = {"trajectories": 1 + arguments.trajectories, "thermalise": 0, "output": "run", "seed": 1}
    tables = {
        "lattice": {"extents": [side] * 4},
        "action": action | {"beta": 2.2},
        "integrator": integrator,
        "run": run | {"start": str(arguments.field.resolve())},
    }
    with tempfile.TemporaryDirectory() as folder:
        run_file = Path(folder, "run.toml")
        run_file.write_text(
            "".join(
                f"{table}.{key} = {json.dumps(value)}\n"
                for table, keys in tables.items()
                for key, value in keys.items()
            )
        )
        lattice_mpi(checkout, "run", run_file, *(f"--set={change}" for change in changes))
        _, *rows = csv.DictReader(io.StringIO(lattice_mpi(checkout, "export", Path(folder, "run"))))
    print(checkout, changes, "ΔH", [row["delta_h"] for row in rows], file=sys.stderr)
    means = [
        fmean(float(row[key]) for row in rows) for key in ("seconds", "mvm", "F1_seconds", "F1_mvm")
    ]
    return means[0], means[1], means[2] / means[3]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("checkout", type=Path)
    add("case", choices=CASES)
    add("field", type=Path)
    add("--methods", nargs="+", default=["bicgstab", "cg"], help="the release's; the faster counts")
    add("--trajectories", type=int, default=3)
    add("--write", type=Path, metavar="PAGE.md", help="also update this page's table")
    arguments = parser.parse_args()
    old = min(
        timed(arguments.checkout, arguments, [f"solver.method={x}"]) for x in arguments.methods
    )
    new = timed(Path(__file__).parents[1], arguments, CASES[arguments.case][-1])
    row = arguments.case, *old[:2], *new[:2], old[0] / new[0], old[2] / new[2]
    publish(HEADER, [row], arguments.write)


if __name__ == "__main__":
    main()
