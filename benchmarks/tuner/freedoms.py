"""At m₀ = -0.75, `autotune` with every freedom against the paper's set-up at its own optimum.

python -m benchmarks.tuner.freedoms FOLDER [--start FIELD] [--cpu-time] [--length L]
"""

from benchmarks.table import markdown
from benchmarks.tuner.lab import Theory, label, open_lab, point_of


def main():
    lab, arguments = open_lab(__doc__, length=8, fields=300)
    theory = Theory(arguments.length, mass=-0.75)
    points = {
        "one mass, α = 1/6": point_of(lab.autotune(theory, 1, "paper-set-up", freedoms=[])),
        "fully tuned": point_of(lab.autotune(theory, 1)),
    }
    found = lab.side_by_side(theory, points.values(), arguments.fields)
    samples = [found[label(keys)] for keys in points.values()]
    rows = [
        (name, label(keys), x.acceptance, x.cost("seconds"), samples[0].cost_over(x, "seconds"))
        for (name, keys), x in zip(points.items(), samples, strict=True)
    ]
    print(markdown(("set-up", "point", "acceptance", "cost, s", "gain"), rows))


if __name__ == "__main__":
    main()
