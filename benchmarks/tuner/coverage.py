"""How often the tuner's 68% intervals hold the truth, on made-up scans.

    python -m benchmarks.tuner.coverage FOLDER [--scans N]

Each scan has five runs of 200 autocorrelated trajectories, with correlated ends and forces and
with higher orders. The prediction is at a mass and steps that none of the runs has.
"""

import json
import math

from benchmarks.table import markdown
from benchmarks.tuner.lab import open_lab
from lattice_mpi import tune
from tests.tuning.made_up import REALISTIC, World

MU, STEPS = 0.3, (5, 2, 10)
SCANNED_STEPS = ((4, 2, 3), (6, 2, 2))
KEYS = ("acceptance", "var_delta_h", "cost")
CASES = {"default": REALISTIC, "paper": World(autocorrelation=0.5, ends_correlation=0.0)}


def pulls(folder, model, seed):
    """The prediction less the truth, in its own standard errors."""
    stored, world = folder / f"{model}-{seed}.json", CASES[model]
    if not stored.exists():
        scan = world.scan(folder / "scan.csv", seed, rows=200, steps=SCANNED_STEPS)
        result = tune(scan, at={"mu": MU, "steps": STEPS}, cost="mvm", model=model)
        stored.write_text(json.dumps({key: result[key] for key in KEYS}))
    result, truth = json.loads(stored.read_text()), world.truth(MU, STEPS)
    return [(result[key]["value"] - truth[key]) / result[key]["error"] for key in KEYS]


def main():
    lab, arguments = open_lab(__doc__, scans=200)
    folder, scans = lab.folder / "coverage", arguments.scans
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for model in CASES:
        columns = zip(*(pulls(folder, model, seed) for seed in range(scans)), strict=True)
        rows.append((model, *(f"{sum(abs(x) < 1 for x in pull) / scans:.1%}" for pull in columns)))
    print(markdown(("model", *KEYS), rows))
    print(f"\n{scans} scans: the sampling error is {math.sqrt(0.683 * 0.317 / scans):.1%}")


if __name__ == "__main__":
    main()
