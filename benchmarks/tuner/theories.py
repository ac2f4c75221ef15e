"""`autotune`'s predicted cost against a long direct run, in other theories and set-ups.

    python -m benchmarks.tuner.theories FOLDER [--cpu-time] [--cases CASE...] [--seeds SEED...]

A shared machine changes its speed between the tuning and the run. The last column takes that out,
by the time of a gauge force, which depends on nothing else.
"""

import itertools

from benchmarks.table import markdown
from benchmarks.tuner.lab import Theory, label, open_lab, point_of
from benchmarks.tuner.predictions import deviation
from lattice_mpi import load_run, tune
from lattice_mpi.report.text import shown

CASES = {
    "su3": {"group": "SU3", "beta": 5.6, "mass": -0.75},
    "adjoint": {"representation": "adjoint", "beta": 2.25, "mass": -1.0},
    "two-masses": {"mass": -0.75},
}


def gauge_force_seconds(run):
    return load_run(run, thermalised=False).columns["FG_seconds"].mean()


def compare(lab, case, seed, arguments):
    theory = Theory(arguments.length, **CASES[case])
    result = lab.autotune(theory, seed)
    if case == "two-masses":  # whether or not two are the cheapest
        (result,) = (x for x in result["by_number_of_masses"] if len(x["mu"]) == 2)
    keys = point_of(result)
    run = lab.run(theory, keys, arguments.trajectories)
    tuning = lab.folder / theory.name / f"autotune-{seed}"
    data = [tuning / "probe.json", tuning / "chain"]
    seconds, mvm = (tune(data, verify=run, cost=x)["verification"][0] for x in ("seconds", "mvm"))
    compared = ((mvm, "acceptance"), (mvm, "cost"), (seconds, "cost"))
    cells = [x for row, key in compared for x in (shown(row["measured"][key]), deviation(row, key))]
    slowdown = gauge_force_seconds(run) / gauge_force_seconds(tuning / "chain")
    predicted, measured = (seconds[side]["cost"]["value"] for side in ("predicted", "measured"))
    return case, seed, label(keys), *cells, f"{slowdown * predicted / measured - 1:+.1%}"


def main():
    lab, arguments = open_lab(__doc__, length=8, trajectories=1000, cases=list(CASES), seeds=[1])
    runs = itertools.product(arguments.cases, arguments.seeds)
    rows = [compare(lab, case, seed, arguments) for case, seed in runs]
    names = (x for name in ("acceptance", "cost, MVMs", "cost, s") for x in (name, "predicted"))
    print(markdown(("case", "seed", "point", *names, "at equal speed"), rows))


if __name__ == "__main__":
    main()
