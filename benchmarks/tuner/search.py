"""`autotune` against a brute-force search at 8⁴, and its gain over untuned settings.

    python -m benchmarks.tuner.search FOLDER [--start FIELD] [--cpu-time]

Every point runs one trajectory from each of the same fields. Costs are relative to the cheapest
point of the search whose acceptance is at least 0.75.
"""

from benchmarks.table import markdown
from benchmarks.tuner.lab import STANDARD, label, open_lab, point, point_of

SEARCH = [
    *(point(mu, 2, 1, k) for mu in (0.15, 0.22, 0.3, 0.38) for k in (1, 2)),
    *(point(mu, 3, 1, 1) for mu in (0.3, 0.45, 0.65)),
]
WITHOUT_MASS = [point(None, n, 1) for n in (7, 9)]
PAPER = point(0.3, 5, 3, 10)


def main():
    lab, arguments = open_lab(__doc__, fields=300, seeds=[1, 2, 3])
    tuned = {seed: lab.autotune(STANDARD, seed) for seed in arguments.seeds}
    groups = {
        f"autotune, seed {seed}, for {result['tuning_cost']:.0f} trajectories": [point_of(result)]
        for seed, result in tuned.items()
    }
    groups |= {"search": SEARCH, "no Hasenbusch mass": WITHOUT_MASS, "the paper's": [PAPER]}
    points = [keys for group in groups.values() for keys in group]
    samples = lab.side_by_side(STANDARD, points, arguments.fields)
    allowed = [s for keys in SEARCH if (s := samples[label(keys)]).acceptance.value >= 0.75]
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
