"""Predictions against direct runs at 8⁴, at eight points outside the fit.

    python -m benchmarks.tuner.predictions FOLDER [--start FIELD] [--cpu-time]

The fit is to six short runs at two quark masses. The last point lies at a lighter mass than both.
All the runs grow in turns, so that they share the drift of the machine's speed.
"""

from benchmarks.table import markdown
from benchmarks.tuner.lab import STANDARD, Theory, label, open_lab, point
from lattice_mpi import tune
from lattice_mpi.report.text import shown

FITTED = [
    (STANDARD, point(0.1, 3, 1, 2)),
    (STANDARD, point(0.2, 2, 1, 1)),
    (STANDARD, point(0.4, 2, 1, 2)),
    (STANDARD, point(0.6, 3, 1, 2)),
    (Theory(mass=-0.735), point(0.15, 3, 2, 1)),
    (Theory(mass=-0.735), point(0.3, 3, 1, 1)),
]
HELD_OUT = [
    (STANDARD, point(0.2, 2, 1, 2)),
    (STANDARD, point(0.36, 2, 1, 2)),
    (STANDARD, point(0.28, 2, 2, 1)),
    (STANDARD, point(0.12, 3, 1, 1)),
    (STANDARD, point(0.45, 3, 1, 3)),
    (STANDARD, point(0.58, 3, 1, 1)),
    (STANDARD, point(0.33, 4, 1, 1)),
    (Theory(mass=-0.75), point(0.35, 3, 1, 1)),
]
FITTED_TRAJECTORIES = 200
TURNS = 10


def fitted_runs(lab, trajectories=FITTED_TRAJECTORIES):
    return [lab.run(*run, trajectories, prefix="fit") for run in FITTED]


def deviation(row, key):
    """Predicted less measured: absolute for the acceptance, relative for the cost."""
    predicted, measured = (row[side][key]["value"] for side in ("predicted", "measured"))
    if key == "acceptance":
        return f"{predicted - measured:+.3f}"
    return f"{predicted / measured - 1:+.1%}"


def main():
    lab, arguments = open_lab(__doc__, trajectories=1000)
    for turn in range(1, TURNS + 1):
        fitted = fitted_runs(lab, FITTED_TRAJECTORIES * turn // TURNS)
        direct = [lab.run(*run, arguments.trajectories * turn // TURNS) for run in HELD_OUT]
    results = [
        tune(fitted, verify=direct, mass=STANDARD.mass, model=model, cost=cost)["verification"]
        for model, cost in (("default", "mvm"), ("default", "seconds"), ("paper", "mvm"))
    ]
    rows = [
        (
            f"{theory.mass}",
            label(keys),
            shown(mvm["measured"]["acceptance"]),
            deviation(mvm, "acceptance"),
            deviation(paper, "acceptance"),
            shown(mvm["measured"]["cost"]),
            deviation(mvm, "cost"),
            deviation(paper, "cost"),
            shown(seconds["measured"]["cost"]),
            deviation(seconds, "cost"),
        )
        for (theory, keys), mvm, seconds, paper in zip(HELD_OUT, *results, strict=True)
    ]
    header = ("m₀", "point", "acceptance", "default", "paper", "cost, MVMs", "default", "paper")
    print(markdown((*header, "cost, s", "default"), rows))


if __name__ == "__main__":
    main()
