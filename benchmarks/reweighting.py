"""Ensembles that need a reweighting factor, against the plain one.

    python -m benchmarks reweighting FOLDER [--trajectories N]

The theory is SU(2) with 2 + 1 flavours on 4⁴ sites. The regulators and the rational function are
far coarser than anyone would choose, so that the plaquette without the factor is clearly wrong.
"""

import argparse
import math
from pathlib import Path

from benchmarks.common.table import print_table
from benchmarks.plaquettes import FOUR, LOOPS_ALONE, MOST_STANDARD_ERRORS, series, tables
from lattice_mpi import status
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.statistics.estimates import Estimate, mean
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

CASES = {
    "plain": {},
    "first kind": {"fermions.1.reweighting": {"mu": 0.75, "kind": 1}},
    "second kind": {"fermions.1.reweighting": {"mu": 1.15, "kind": 2}},
    "one pole": {"fermions.2.rational": {"degree": 1, "range": [4.0, 650.0]}},
}


def pull(ours, theirs):
    return (ours.value - theirs.value) / math.hypot(ours.error, theirs.error)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trajectories", type=int, default=4000)
    arguments = parser.parse_args()
    fermions = [{"mass": -0.7}, {"mass": -0.5, "flavours": 1}]
    measure = LOOPS_ALONE | {"every": 4, "reweighting_hits": 6}
    plain = from_dict(
        tables(
            "SU2", FOUR, {"beta": 1.8}, fermions, [4, 2], arguments.trajectories, measure=measure
        )
    )
    rows, exact = [], None
    for name, keys in CASES.items():
        folder = arguments.folder.resolve() / name.replace(" ", "-")
        generate(changed(plain, keys | {"run.output": str(folder)}))
        found = status(folder)
        weighted = Estimate.from_json(found["plaquette"])
        sampled = mean(series(read_run(folder), plain.run.thermalise, "plaquette"))
        exact, spread = exact or weighted, (found["reweighting"] or {}).get("spread")
        rows.append((name, spread, sampled, pull(sampled, exact), weighted, pull(weighted, exact)))
    header = "ensemble", "the factor's spread", "without it", "errors", "with it", "errors"
    print_table(header, rows)
    return int(any(not abs(row[-1]) <= MOST_STANDARD_ERRORS for row in rows))
