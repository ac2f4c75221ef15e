"""`autotune` against a search around its first answer at 8⁴, and its gain over untuned settings.

    python -m benchmarks.tuner.search FOLDER [--start FIELD] [--cpu-time]

Every point runs one trajectory from each of the same fields. Costs are relative to the cheapest
point of the search whose acceptance is at least 0.75.
"""

from benchmarks.table import markdown
from benchmarks.tuner.lab import STANDARD, label, open_lab, point, point_of

OTHERS = {
    "three levels": [point(0.38, 2, 1, 2), point(0.65, 3, 1, 1)],
    "no Hasenbusch mass": [point(None, 7, 1)],
}


def around(keys):
    """Other masses, each level's steps one up and down, and lighter masses with a step fewer."""

    def moved(factor, level=0, change=0):
        steps = [n + change * (place == level) for place, n in enumerate(keys["integrator.steps"])]
        masses = [float(f"{factor * mu:.3g}") for mu in keys["action.mu"]]
        return keys | {"action.mu": masses, "integrator.steps": steps}

    levels = range(len(keys["integrator.steps"]))
    points = [moved(factor) for factor in (0.5, 0.7, 1.4)]
    points += [moved(1, level, change) for level in levels for change in (-1, 1)]
    points += [moved(factor, 0, -1) for factor in (0.5, 0.7)]
    return [each for each in points if min(each["integrator.steps"])]


def main():
    lab, arguments = open_lab(__doc__, fields=300, seeds=[1, 2, 3])
    tuned = {seed: lab.autotune(STANDARD, seed) for seed in arguments.seeds}
    groups = {
        f"autotune, seed {seed}, for {result['tuning_cost']:.0f} trajectories": [point_of(result)]
        for seed, result in tuned.items()
    }
    search = around(point_of(tuned[arguments.seeds[0]]))
    groups |= {"search": search} | OTHERS
    points = [keys for group in groups.values() for keys in group]
    samples = lab.side_by_side(STANDARD, points, arguments.fields)
    allowed = [s for keys in search if (s := samples[label(keys)]).acceptance.value >= 0.75]
    best = min(allowed, key=lambda sample: sample.cost("seconds"))
    rows = []
    for name, group in groups.items():
        for keys in group:
            sample = samples[label(keys)]
            ratios = (sample.cost_over(best, unit) for unit in ("seconds", "mvm"))
            rows.append((name, label(keys), sample.acceptance, *ratios))
    print(markdown(("from", "point", "acceptance", "cost in seconds", "cost in MVMs"), rows))
    print(f"\nThe best of the search: {best.cost('seconds'):.3f} s, {best.cost('mvm'):.0f} MVMs")


if __name__ == "__main__":
    main()
