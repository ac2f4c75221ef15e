"""Fit the numbers of `tuning/priors.py` again, on SU(2) at 4⁴ and 8⁴.

    python -m benchmarks.tuner.priors FOLDER [--start FIELD]

Each centre that is not zero is fitted on each lattice, with all widths made four times larger, so
that the runs decide. The plain constants and the sizes of W come from both lattices together.
"""

from collections import defaultdict
from functools import partial
from itertools import combinations
from unittest import mock

import numpy as np

from benchmarks.table import markdown
from benchmarks.tuner.lab import Theory, open_lab, point
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.statistics.replicas import estimate
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.model.forms import prior_class
from lattice_mpi.tuning.model.model import Model, Question

LENGTHS = (4, 8)
WIDENING = 4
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

    named = {k: v for k, v in vars(priors).items() if k.isupper() and isinstance(v, dict)}
    tables = {k: walk(v) for k, v in named.items() if v is not priors.ONSETS}
    return mock.patch.multiple(priors, **tables)


def stored_priors(model):
    """For each of a model's fits, the priors of its parameters."""
    found = {"higher orders": priors.HIGHER_ORDERS | {"omf4": priors.FOURTH_ORDER["omf4"]}}
    for force in {term.force for run in model.runs for term in run.terms}:
        key, kind = prior_class(force), force.family
        found[f"mean |F|² of {kind}"] = priors.MEAN_SQUARE[key]
        found[f"Var(Δ|F|²) of {kind}"] = priors.U_VARIANCE[key]
        found[f"MVMs of {kind}"] = priors.MVM[key] | priors.GUESS | priors.FREE_FIRST_SOLVE
        own = priors.HIGHER_ORDERS_OF_A_FORCE[key if force.solves else "gauge"]
        found["higher orders"] |= {f"{name}, {kind}": prior for name, prior in own.items()}
    return found


def fitted_centres(data):
    """{(fit, parameter): (stored prior, fitted value)}."""
    with changed_priors(lambda _, prior: (prior[0], WIDENING * prior[1])):
        model = Model(data, Question())
    stored = stored_priors(model)
    return {
        (title, name): (prior, estimate(values))
        for title, (_, fit) in model.fits.items()
        for name, values in zip(fit.names, fit.parameters, strict=True)
        if (prior := stored.get(title, {}).get(name, (0, 0)))[0] and "unmeasured" not in name
    }


def sizes_of_w(data):
    """What runs with brackets show of the numbers that stand in where there are none."""
    found = defaultdict(list)
    for run in Model(data, Question()).runs:
        for (i, a), (j, b) in combinations(enumerate(run.variances), 2):
            value, force = run.correlations[i, j, 0], run.terms[a.places[0]].force
            if a.places == b.places:
                key = prior_class(force) if force.solves else "gauge"
                share = run.variances[b][0] - run.logs[a.places[0], "mean"][0]
                found[key, "unmeasured W"].append(share)
                found[key, "unmeasured W with U"].append(np.arctanh(value))
            elif a.letter == b.letter == "W":
                found["all", "unmeasured W with W"].append(value)
    tables = priors.HIGHER_ORDERS_OF_A_FORCE | {"all": priors.HIGHER_ORDERS}
    return [(key, name, tables[key][name][0], np.mean(x)) for (key, name), x in found.items()]


def guess_spacing_misfit(data, spacing):
    """Against the first evaluation, the others' MVMs should fall as the model has it."""
    logs = []
    model = Model(data, Question())
    for run in model.runs:
        for term in run.terms[:-1]:
            mean, first = (run.column(term, x).mean() for x in ("mvm", "mvm_first"))
            later = (mean * term.evaluations - first) / (term.evaluations - 1)
            lightness = min(model.scale.log_mass(term, term.mass, term.light), 0)
            gain = np.hypot(1, spacing * np.exp(lightness / 2) / term.spacing)
            logs.append(np.log(later / first / gain ** priors.GUESS["guess"][0]))
    return np.var(logs)


def resonant_step_misfit(data, step):
    lattices = ([chain for chain in data if chain.theory.extents[0] == x] for x in LENGTHS)
    with mock.patch.object(priors, "RESONANT_STEP", step):
        return sum(Model(runs, Question()).energy.higher_orders.chi2 for runs in lattices)


MISFITS = {
    "GUESS_SPACING": guess_spacing_misfit,
    "RESONANT_STEP": resonant_step_misfit,
}


def main():
    lab, arguments = open_lab(__doc__, trajectories=200)
    data = [chains(lab, length, arguments.trajectories) for length in LENGTHS]
    fits = [fitted_centres(runs) for runs in data]
    rows = [
        (*key, " ± ".join(f"{x:.3g}" for x in prior), *(str(fit[key][1]) for fit in fits))
        for key, (prior, _) in fits[0].items()
    ]
    print(markdown(("fit", "parameter", "stored", *(f"{x}⁴" for x in LENGTHS)), rows), end="\n\n")
    both = [chain for runs in data for chain in runs]
    rows = sizes_of_w(both)
    for name, misfit in MISFITS.items():
        trials = getattr(priors, name) * np.geomspace(1 / 4, 4, 17)
        rows.append(("all", name, getattr(priors, name), min(trials, key=partial(misfit, both))))
    print(markdown(("force", "number", "stored", "found"), rows))


if __name__ == "__main__":
    main()
