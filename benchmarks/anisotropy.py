"""The renormalised anisotropy from the flow, against that from Wilson loops.

    python -m benchmarks anisotropy FOLDER

Klassen, hep-lat/9803010, gives the bare anisotropy of SU(3) with Wilson's action, to 1%, for any
ξ. The two definitions differ by lattice artefacts of a few per cent (Borsányi et al.,
arXiv:1205.0781).
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.common.table import print_table
from benchmarks.plaquettes import LOOPS_ALONE, tables
from lattice_mpi import status
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.workflows.production.run import generate

BETA, XI, EXTENTS = 5.8, 2.0, [16, 8, 8, 8]


def bare_anisotropy(xi, beta):
    """Klassen's fit."""
    above, below = [1.002503, 0.39100, 1.47130, -0.19231], [1, 0.26287, 1.59008, -0.18224]
    one_loop, g2 = np.polyval(above, xi) / np.polyval(below, xi), 6 / beta
    return float(
        xi / (1 + (1 - 1 / xi) * one_loop / 6 * g2 * (1 - 0.55055 * g2) / (1 - 0.77810 * g2))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trajectories", type=int, default=1500)
    arguments, bare = parser.parse_args(), round(bare_anisotropy(XI, BETA), 4)
    measure = LOOPS_ALONE | {"every": 15, "flow_time": 1.6}
    action, output = {"beta": BETA, "anisotropy": bare}, arguments.folder.resolve() / "anisotropy"
    run = tables("SU3", EXTENTS, action, [], [7], arguments.trajectories, 100, measure=measure)
    keys = {"run.output": str(output), "integrator.tau": 2.0, "integrator.scheme": "omf4"}
    generate(changed(from_dict(run), keys))
    found = [Estimate.from_json(status(output)["measured"][name]) for name in ("w0", "xi")]
    print_table(("β", "bare anisotropy", "w0", "ξ", "Klassen's ξ"), [(BETA, str(bare), *found, XI)])
