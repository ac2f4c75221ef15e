"""From 8⁴ to larger lattices, and what `autotune` costs at 16⁴.

    python -m benchmarks.tuner.volume FOLDER [--start FIELD] [--cpu-time] [--parts PART...]

The parts are `paper`, the prediction for 32⁴; `direct`, a run at the optimum predicted for 16⁴;
and `autotune`.
"""

from benchmarks.table import markdown
from benchmarks.tuner.lab import STANDARD, Theory, label, open_lab, point_of
from benchmarks.tuner.predictions import fitted_runs
from lattice_mpi import tune
from lattice_mpi.report.text import describe_tuning, shown

LARGE = Theory(length=16)


def paper(lab, _):
    rows = []
    for model in ("default", "paper"):
        for at in (None, "mu=0.3,n=5,m=3,k=10"):
            options = {"mass": STANDARD.mass, "extents": [32] * 4, "cost": "mvm", "at": at}
            result = tune(fitted_runs(lab), model=model, **options)
            values = (shown(result[key]) for key in ("acceptance", "cost"))
            rows.append(
                (model, "the paper's" if at else "optimum", label(point_of(result)), *values)
            )
    print(markdown(("model", "at 32⁴", "point", "acceptance", "cost, MVMs"), rows))


def direct(lab, arguments):
    fitted, options = fitted_runs(lab), {"mass": STANDARD.mass, "extents": [LARGE.length] * 4}
    keys = point_of(tune(fitted, **options))
    run = lab.run(LARGE, keys, arguments.trajectories)
    rows = []
    for model in ("default", "paper"):
        (row,) = tune(fitted, verify=run, cost="mvm", model=model, **options)["verification"]
        sides = [
            row[side][key] for key in ("acceptance", "cost") for side in ("predicted", "measured")
        ]
        rows.append((model, label(keys), *map(shown, sides)))
    print(markdown(("model", "at 16⁴", "acceptance", "measured", "cost, MVMs", "measured"), rows))


def autotune(lab, _):
    print(describe_tuning(lab.autotune(LARGE, seed=1)))


def main():
    parts = {part.__name__: part for part in (paper, direct, autotune)}
    lab, arguments = open_lab(__doc__, trajectories=200, parts=list(parts))
    for name in arguments.parts:
        parts[name](lab, arguments)
        print()


if __name__ == "__main__":
    main()
