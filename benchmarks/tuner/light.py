"""`autotune` at the paper's lightest mass, from a field of a smaller and heavier ensemble.

    mpiexec -n 2 python -m benchmarks.tuner.light FOLDER FIELD [--length 16] [--seed 1]

FIELD is an SU(2) field at β = 2.2, whose extents divide the length. The same command resumes.
"""

import argparse
import json
from itertools import groupby
from pathlib import Path

import numpy as np
from mpi4py import MPI

from benchmarks.table import markdown
from lattice_mpi import autotune, load_run
from lattice_mpi.report.text import describe_tuning
from lattice_mpi.tuning.data.probe_file import read_probe

PHYSICS = "[action]\nbeta = 2.2\nmass = -0.75\n"


def stage_rows(folder, columns):
    first = 0
    for stage in json.loads((folder / "plan.json").read_text())["stages"]:
        if stage["purpose"] not in ("probe", "solvers") and stage["until"] > first:
            rows, keys, first = slice(first, stage["until"]), stage["changes"], stage["until"]
            yield (
                stage["purpose"],
                keys["action.mu"],
                f"{keys['integrator.steps']}, {keys['integrator.scheme'][0]}",
                f"{columns['accepted'][rows].sum()} of {len(columns['accepted'][rows])}",
                f"{columns['mvm'][rows].mean():.0f}",
            )


def report(folder, result):
    columns = load_run(folder / "chain", thermalised=False).columns
    earlier = [folder / "descent" / stage["folder"] for stage in result["descent"]["stages"]]
    history = [load_run(x, thermalised=False).columns["accepted"] for x in earlier]
    history = np.concatenate([*history, columns["accepted"]])
    streaks = [len(list(rows)) for accepted, rows in groupby(history) if not accepted]
    probes = sum(sample.total["mvm"] for sample in read_probe(folder / "probe.json")[0])
    spent = columns["mvm"].sum() + np.nansum(columns["mvm_brackets"]) + probes
    spent += np.nansum(columns.get("mvm_trials", 0))
    spent += result["descent"]["mvm"] + result["solvers"]["spent"]["mvm"]
    tuned = result["mvm_per_trajectory"]["value"]
    print(describe_tuning(result), end="\n\n")
    keys = ("extents", "masses", "mu", "steps", "trajectories", "acceptance", "lowest_eigenvalue")
    print(
        markdown(keys, [[x[key] for key in keys] for x in result["descent"]["stages"]]), end="\n\n"
    )
    print(markdown(("stage", "μ", "steps", "accepted", "MVMs"), list(stage_rows(folder, columns))))
    print(f"\nAt most {max(streaks, default=0)} rejections in a row.")
    print(f"In all {spent:.0f} MVMs, or {spent / tuned:.0f} tuned trajectories.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("field", type=Path)
    parser.add_argument("--length", type=int, default=16)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    folder, is_root = arguments.folder.absolute(), MPI.COMM_WORLD.rank == 0
    if is_root:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "physics.toml").write_text(PHYSICS)
    MPI.COMM_WORLD.barrier()
    keys = {
        "lattice.extents": [arguments.length] * 4,
        "run.start": str(arguments.field.absolute()),
        "run.seed": arguments.seed,
        "run.output": str(folder / "tuning"),
    }
    result = autotune(folder / "physics.toml", keys, cost="mvm", verbose=True)
    if is_root:
        report(folder / "tuning", result)


if __name__ == "__main__":
    main()
