"""`autotune`'s predicted cost against a long direct run, in other theories and set-ups.

python -m benchmarks.tuner.theories FOLDER [--cpu-time] [--length L] [--cases CASE...]
"""

from benchmarks.table import markdown
from benchmarks.tuner.lab import Theory, label, open_lab, point_of
from benchmarks.tuner.predictions import deviation
from lattice_mpi import tune
from lattice_mpi.report.text import shown

CASES = {
    "su3": {"group": "SU3", "beta": 5.6, "mass": -0.75},
    "adjoint": {"representation": "adjoint", "beta": 2.25, "mass": -1.0},
    "two-masses": {"mass": -0.75},
}


def main():
    lab, arguments = open_lab(__doc__, length=8, trajectories=1000, cases=list(CASES))
    rows = []
    for case in arguments.cases:
        theory = Theory(arguments.length, **CASES[case])
        result = lab.autotune(theory, seed=1)
        if case == "two-masses":  # whether or not two are the cheapest
            (result,) = (x for x in result["by_number_of_masses"] if len(x["mu"]) == 2)
        keys = point_of(result)
        run = lab.run(theory, keys, arguments.trajectories)
        tuning = lab.folder / theory.name / "autotune-1"
        seconds, mvm = (
            tune([tuning / "probe.json", tuning / "chain"], verify=run, cost=cost)["verification"][
                0
            ]
            for cost in ("seconds", "mvm")
        )
        compared = ((mvm, "acceptance"), (mvm, "cost"), (seconds, "cost"))
        cells = [
            x for row, key in compared for x in (shown(row["measured"][key]), deviation(row, key))
        ]
        rows.append((theory.name, label(keys), *cells))
    names = (x for name in ("acceptance", "cost, MVMs", "cost, s") for x in (name, "predicted"))
    print(markdown(("theory", "point", *names), rows))


if __name__ == "__main__":
    main()
