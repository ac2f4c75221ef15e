"""Fit the numbers of `tuning/priors.py` again, on SU(2) at 4⁴ and 8⁴.

    python -m benchmarks.tuner.priors FOLDER [--start FIELD]

Each centre that is not zero is fitted with all widths made four times larger, so that the runs
decide. Each plain constant is set to the value that minimises the sum of the fits' χ².
"""

from unittest import mock

import numpy as np

from benchmarks.table import markdown
from benchmarks.tuner.lab import Theory, open_lab, point
from lattice_mpi.statistics.replicas import estimate
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.sources import load_chains
from lattice_mpi.tuning.model.forms import prior_class
from lattice_mpi.tuning.model.model import Model, Question

LENGTHS = (4, 8)
WIDENING = 4
CONSTANTS = ("BOX_GAP", "GUESS_SPACING", "RESONANT_STEP")
# The quark mass, the point, and whether the run measures the brackets.
RUNS = [
    (-0.72, point(0.1, 3, 1, 2), True),
    (-0.72, point(0.4, 2, 1, 1), True),
    (-0.72, point(0.8, 5, 2, 1), False),
    (-0.72, point(0.1, 2, 1, 1, 2) | {"action.mu": [0.1, 0.5]}, True),
    (-0.72, point(0.3, 2, 1, 1) | {"integrator.scheme": ["omf4", "omelyan", "omelyan"]}, False),
    (-0.735, point(0.2, 2, 1, 2), True),
    (-0.75, point(0.3, 3, 1, 1), True),
    (-0.75, point(0.15, 8, 1, 1), False),
]


def chains(lab, length, trajectories):
    runs = [
        lab.run(Theory(length, mass), keys, trajectories, "priors", brackets=brackets)
        for mass, keys, brackets in RUNS
    ]
    return load_chains(runs, None, [])


def changed_priors(change):
    """A context in which `change(name, prior)` replaces every named prior."""

    def walk(table):
        return {k: walk(v) if isinstance(v, dict) else change(k, v) for k, v in table.items()}

    tables = {k: walk(v) for k, v in vars(priors).items() if k.isupper() and isinstance(v, dict)}
    return mock.patch.multiple(priors, **tables)


def stored_priors(model):
    """For each of a model's fits, the priors of its parameters."""
    found = {"higher orders": priors.HIGHER_ORDERS | {"omf4": priors.FOURTH_ORDER}}
    for kind in {level.kind for run in model.runs for level in run.levels}:
        key = prior_class(kind)
        found[f"mean |F|² of {kind}"] = priors.MEAN_SQUARE[key]
        found[f"Var(Δ|F|²) of {kind}"] = priors.U_VARIANCE[key]
        found[f"MVMs of {kind}"] = priors.MVM[key] | priors.GUESS | priors.FREE_FIRST_SOLVE
        own = priors.HIGHER_ORDERS_OF_A_LEVEL[key if kind.solving else "gauge"]
        found["higher orders"] |= {f"{name}, {kind}": prior for name, prior in own.items()}
    return found


def without_brackets(chain):
    """The chain as a run without `run.brackets` gives it; W must then be inferred from ΔH."""
    for name in [name for name in chain.columns if "curvature" in name]:
        del chain.columns[name]
    return chain


def fitted_centres(data):
    """{(fit, parameter): (stored prior, fitted value)}."""
    found = {}
    for runs in (data, [without_brackets(chain.rows(slice(None))) for chain in data]):
        with changed_priors(lambda _, prior: (prior[0], WIDENING * prior[1])):
            model = Model(runs, Question())
        stored = stored_priors(model)
        for title, (_, fit) in model.fits.items():
            for name, values in zip(fit.names, fit.parameters, strict=True):
                prior = stored.get(title, {}).get(name, (0, 0))
                if prior[0] and name.startswith("unmeasured") == (runs is not data):
                    found[title, name] = prior, estimate(values)
    return found


def fixed_cost(data):
    """The number of MVMs that makes the solving levels of each run equally fast."""

    def misfit(fixed):
        total = 0.0
        for chain in data:
            solving, columns = chain.forces[:-1], chain.columns
            speeds = [columns[f"{x}_seconds"] / (columns[f"{x}_mvm"] + fixed) for x in solving]
            total += np.var(np.log(np.median(speeds, axis=1)))
        return total

    return min(np.geomspace(1, 100, 41), key=misfit)


def best_constant(name, data):
    def misfit(value):
        with mock.patch.object(priors, name, value):
            return sum(fit.chi2 for _, fit in Model(data, Question()).fits.values())

    return min(getattr(priors, name) * np.geomspace(1 / 3, 3, 9), key=misfit)


def main():
    lab, arguments = open_lab(__doc__, trajectories=200)
    data = [chains(lab, length, arguments.trajectories) for length in LENGTHS]
    fits = [fitted_centres(runs) for runs in data]
    rows = [
        (*key, " ± ".join(f"{x:.3g}" for x in prior), *(str(fit[key][1]) for fit in fits))
        for key, (prior, _) in fits[0].items()
    ]
    rows += [
        ("all", name, str(getattr(priors, name)), *(f"{best_constant(name, x):.2g}" for x in data))
        for name in CONSTANTS
    ]
    rows.append(
        ("seconds", "FIXED_COST", f"{priors.FIXED_COST:g}", *(f"{fixed_cost(x):.2g}" for x in data))
    )
    print(markdown(("fit", "parameter", "stored", *(f"{x}⁴" for x in LENGTHS)), rows))


if __name__ == "__main__":
    main()
