"""The onset of instability: the model against trajectories at steps that fail.

    python -m benchmarks stability FOLDER [--start FIELD] [--lengths L...] [--fields N...]

Each point runs one trajectory from each of the same fields, since a chain would stick. The fit has
a probe of three of them and their chain, which ran well, so the onset is that of `priors`.
"""

from benchmarks.common.lab import Theory, label, open_lab, point
from benchmarks.common.table import markdown
from lattice_mpi import tune
from lattice_mpi.report.text import shown


def with_scheme(scheme, steps):
    return point(None, steps, 2) | {"integrator.scheme": [scheme, "omelyan"]}


POINTS = {
    8: [
        *(point(None, steps, 2) for steps in (3, 4, 5, 6)),
        *(with_scheme("force-gradient", steps) for steps in (3, 4)),
        with_scheme("omf4", 3),
    ],
    12: [point(None, 8, 2), point(0.8, 4, 1, 2), point(0.5, 3, 1, 2), point(0.5, 4, 1, 2)],
}


def main():
    lab, arguments = open_lab(__doc__, lengths=list(POINTS), fields=[200, 30])
    rows = []
    for length, count in zip(arguments.lengths, arguments.fields, strict=False):
        theory = Theory(length)
        acceptances = lab.acceptances(theory, POINTS[length], count)
        fields = list(lab.fields(theory, count).values())
        data = [lab.probe(theory, fields[:: count // 3][:3]), lab.folder / theory.name / "fields"]
        for keys in POINTS[length]:
            mu, (outer, *inner) = keys["action.mu"], keys["integrator.steps"]
            result = tune(data, cost="mvm", at={"mu": mu, "steps": [outer, *inner]})
            stiffest = result["stiff_modes"][0]
            strain = f"{stiffest['frequency']['value'] / outer:.2f}"
            predicted = "" if "integrator.scheme" in keys else shown(result["acceptance"])
            measured = acceptances[label(keys)]
            rows.append(
                (f"{length}⁴", label(keys), shown(stiffest["gap"]), strain, measured, predicted)
            )
    print(markdown(("lattice", "point", "gap", "h ω", "acceptance", "predicted"), rows))
