"""CPU seconds of a run of one short trajectory on 4⁴: with an empty kernel cache, and again.

python -m benchmarks compilation [NAME...]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.common.peers import call
from benchmarks.common.table import print_table
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.settings.writer import write_run_file

HEADER = ("theory", "first start, s", "later ones, s")
EVERYTHING = {"flavours": 3, "csw": 1.0, "clover": "exponential", "stout": {"rho": 0.1}}
THEORIES = {
    "SU(2)": ("SU2", "wilson", [{"mu": [0.3]}]),
    "SU(3), 2+1 clover flavours, Symanzik": ("SU3", "symanzik", [{"flavours": 3, "csw": 1.0}]),
    "Sp(4), two representations": (
        "Sp4",
        "wilson",
        [{}, {"representation": "antisymmetric", "flavours": 3}],
    ),
    "SU(3) adjoint, with everything": (
        "SU3",
        "iwasaki",
        [EVERYTHING | {"representation": "adjoint"}],
    ),
    "Sp(8) adjoint": ("Sp8", "wilson", [{"representation": "adjoint"}]),
    "SU(8) adjoint": ("SU8", "wilson", [{"representation": "adjoint"}]),
    "SU(8), with everything": ("SU8", "iwasaki", [EVERYTHING]),
}


def start_times(name):
    group, gauge, fermions = THEORIES[name]
    settings = from_dict(
        {
            "lattice": {"group": group, "extents": [4] * 4},
            "action": {"beta": 6.0, "gauge": gauge},
            "fermions": [species | {"mass": 4.0} for species in fermions],
            "integrator": {"tau": 0.01, "steps": [1, 1], "scheme": "leapfrog"},
            "run": {"trajectories": 1, "start": "cold"},
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LATTICE_MPI_CACHE"] = str(Path(folder, "kernels"))
        write_run_file(settings, Path(folder, "run.toml"))
        command = [sys.executable, "-m", "lattice_mpi", "run", Path(folder, "run.toml")]
        return [call([*command, f"--set=run.output={output}"])[1] for output in ("a", "b")]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="; ".join(THEORIES))
    arguments = parser.parse_args()
    for name in arguments.names or THEORIES:
        print_table(HEADER, [(name, *start_times(name))])
