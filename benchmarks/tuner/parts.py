"""What each part of the default model is worth: how far the predictions move without it.

    python -m benchmarks.tuner.parts FOLDER [--start FIELD]

The predictions are those of `predictions` at its eight points outside the fit, those of other α and
of two masses from the 4⁴ runs of `priors`, and those of each run of the HiRep scans in
`tests/data/scans` from the others. A shift is in units of the full model's own error. A part whose
largest shift is below 1 does not earn its place.
"""

from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.table import markdown
from benchmarks.tuner.lab import Theory, open_lab, point
from benchmarks.tuner.predictions import HELD_OUT, fitted_runs
from benchmarks.tuner.priors import chains, changed_priors
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.model.correlations import Correlations
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.results.comparison import estimates

SCANS = Path(__file__).parents[2] / "tests/data/scans"
OTHER_INTEGRATORS = [
    point(0.3, 3, 1, 2) | {"integrator.alpha": [0.19] * 3},
    point(0.6, 2, 1, 2) | {"integrator.alpha": [0.21] * 3},
    point(0.2, 2, 1, 1, 1) | {"action.mu": [0.2, 0.8]},
]


def held_at(value, *names):
    """A context in which these parameters are fixed."""
    return lambda: changed_priors(lambda name, prior: (value, 1e-6) if name in names else prior)


def correlations_left_out():
    return mock.patch.object(Correlations, "between", lambda *arguments: None)


PARTS = {
    "correlations between brackets": correlations_left_out,
    "higher orders": held_at(-30, "linear"),
    "their nonlinear part": held_at(-30, "nonlinear"),
    "their parts along U and W": held_at(0, "along U", "along W"),
    "their growth towards resonance": held_at(
        0, "linear growth", "nonlinear growth", "aligned growth"
    ),
    "third and fourth powers of log μ": held_at(0, "v3", "v4"),
    "the box's gap": lambda: mock.patch.object(priors, "BOX_GAP", 0.0),
    "starting guesses": held_at(0, "guess"),
    "free first solve": held_at(0, "first"),
}


def cases(lab, trajectories):
    """The chains to fit, those to predict, and the units of cost."""
    held_out = [lab.run(*run, trajectories) for run in HELD_OUT]
    yield (
        load_chains(fitted_runs(lab), None, []),
        load_chains(held_out, None, []),
        ("mvm", "seconds"),
    )
    others = [lab.run(Theory(4), keys, trajectories) for keys in OTHER_INTEGRATORS]
    yield chains(lab, 4, 200), load_chains(others, None, []), ("mvm",)
    for name, stride in (("scan_8.csv", 1), ("scan_4.csv", 3)):
        scan = load_chains([SCANS / name], 0, [])
        for left_out in scan[::stride]:
            yield [chain for chain in scan if chain is not left_out], [left_out], ("mvm",)


def predictions(all_cases, context):
    """Rows of acceptance and cost, each as its value and its error."""
    rows = []
    with context():
        for fitted, held_out, units in all_cases:
            for unit, mass in {(unit, chain.mass): 0 for unit in units for chain in held_out}:
                model = Model(fitted, Question(cost=unit, mass=mass))
                found = [estimates(model.predict_chain(x)) for x in held_out if x.mass == mass]
                rows += [[(x[k].value, x[k].error) for k in ("acceptance", "cost")] for x in found]
    return np.array(rows)


def main():
    lab, arguments = open_lab(__doc__, trajectories=400)
    all_cases = list(cases(lab, arguments.trajectories))
    full, rows = predictions(all_cases, nullcontext), []
    for name, context in PARTS.items():
        shifts = np.abs(predictions(all_cases, context) - full)[..., 0] / full[..., 1]
        rows.append((name, *(f"{shift:.1f}" for shift in shifts.max(axis=0))))
    print(markdown(("left out", "acceptance", "cost"), rows))


if __name__ == "__main__":
    main()
