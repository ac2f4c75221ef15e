"""Time openQCD 2.4, through executables that the user has built for one rank of the whole lattice.

Time is periodic for the links and antiperiodic for the quarks, as in our runs.
"""

import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.peers import call
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.formats import read_links, write_links

NAME = "run"
BLOCK = "4 4 4 4"
# The values of its own examples.
GCR = {"nkv": 16, "isolv": 1, "nmr": 4, "ncy": 5, "nmx": 2000, "istop": 0}
SOLVERS = {"SAP": {"solver": "SAP_GCR"} | GCR, "deflated": {"solver": "DFL_SAP_GCR"} | GCR}
COMMON = {
    "Run name": {"name": NAME},
    "Random number generator": {"level": 0, "seed": 1},
    "Boundary conditions": {"type": 3, "theta": "0 0 0"},
    "SAP": {"bs": BLOCK},
    "Deflation projection": {"nkv": 16, "nmx": 64, "res": 1e-2, "nmx_gcr": 24, "res_gcr": 1e-2},
}


def kappa(species):
    return 1 / (8 + 2 * species.mass)


def deflation(species, vectors, passes):
    generation = {"kappa": kappa(species), "mu": 0.001, "ninv": passes, "nmr": 4, "ncy": 4}
    return {
        "Deflation subspace": {"bs": BLOCK, "Ns": vectors},
        "Deflation subspace generation": generation,
    }


@contextmanager
def folder_with_field(settings):
    grid = ProcessGrid(settings.lattice.extents)
    with tempfile.TemporaryDirectory() as name:
        links = read_links(settings.run.start, grid, settings.lattice.gauge_group)
        write_links(Path(name, f"{NAME}n1"), links, grid, "openqcd")
        yield Path(name)


def run(executable, folder, sections, *flags):
    """Its log, and its CPU seconds."""
    for old in folder.glob(f"{NAME}.*"):
        old.unlink()
    (folder / "in").write_text(
        "".join(
            f"[{title}]\n" + "".join(f"{key} {value}\n" for key, value in keys.items()) + "\n"
            for title, keys in (COMMON | sections).items()
        )
    )
    _, seconds = call(["env", "OMP_NUM_THREADS=1", executable, "-i", "in", *flags], folder)
    return next(folder.glob(f"{NAME}*.log")).read_text(), seconds


def solve_seconds(ms4, settings, solver, residual, subspace):
    """Those of one solve to this |r|/|b| on a wall source, and of the set-up.

    `subspace` has the deflation's vectors and passes of inverse iteration.
    """
    (species,) = settings.fermions
    sections = deflation(species, *subspace) | {
        "Log directory": {"log_dir": "."},
        "Configurations": {"type": "e", "cnfg_dir": ".", "first": 1, "last": 1, "step": 1},
        "Propagators": {"types": "e", "cnfg_dir": "."},
        "Dirac operator": {"kappa": kappa(species), "mu": 0, "isw": 0, "csw": species.csw},
        "Source fields": {"x0": 1, "nsrc": 1},
    }

    def timed(solver, residual):
        log, total = run(ms4, folder, sections | {"Solver 0": SOLVERS[solver] | {"res": residual}})
        solve = float(re.search(r"solved in (\S+) sec", log)[1])
        return solve, total - solve

    with folder_with_field(settings) as folder:
        solve, rest = timed(solver, residual)
        return solve, 0.0 if solver == "SAP" else rest - timed("SAP", 0.5)[1]
