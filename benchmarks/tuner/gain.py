"""What `autotune` gains over the best set-up with no Hasenbusch mass and one fermion level.

    python -m benchmarks.tuner.gain FOLDER [--cpu-time] [--length L] [--cases CASE...]

The plain set-up gets its steps and α from the same fit. It also runs with from a sixth more outer
steps down to half as many, and the cheapest counts. All start from the same field.
"""

import math
import sys
from contextlib import redirect_stdout

from benchmarks.table import markdown
from benchmarks.tuner.lab import open_lab
from benchmarks.tuner.theories import on_lattice, tuned
from lattice_mpi import read_settings, run
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.report.text import parameters
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.tuning.data.point import Arrangement
from lattice_mpi.tuning.data.theory import Splitting, Theory
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.results.comparison import measured
from lattice_mpi.tuning.results.run_file import point_changes
from lattice_mpi.tuning.search.optimum import Search
from lattice_mpi.tuning.search.request import Fixed
from lattice_mpi.tuning.search.space import search_space

MIN_ACCEPTANCE = 0.75
TURNS = 3
UNITS = {"seconds": "s", "mvm": "MVMs"}


def plain_points(folder, theory):
    """The run file's keys for the plain set-up, by name. `theory` is that of the tuned run file."""
    model = Model(load_chains([folder / "probe.json", folder / "chain"], None, []), Question())
    arrangement = Arrangement.usual(theory, [Splitting()] * len(theory.fermions))
    space = search_space(model, arrangement, Fixed(), vary_alpha=True)
    keys = point_changes(Search(model, space, MIN_ACCEPTANCE).best(), theory)
    outer, inner = keys["integrator.steps"]
    keys |= {"run.prediction": None, "solver.forces": None}
    spacing = max(round(outer / 6), 1)
    return {
        f"plain; steps {steps}, {inner}": keys | {"integrator.steps": [steps, inner]}
        for steps in range(outer + spacing, outer - 4 * spacing, -spacing)
        if steps > 0
    }


def in_turns(folder, points, trajectories):
    """Each point's chain. Taking turns keeps the machine's drift out of their ratios."""
    outputs = {name: folder / f"gain-{place}" for place, name in enumerate(points)}
    for turn in range(1, TURNS + 1):
        for name, keys in points.items():
            own = {
                "run.output": str(outputs[name]),
                "run.trajectories": trajectories * turn // TURNS,
            }
            with redirect_stdout(sys.stderr):
                run(folder / "tuned.toml", keys | own)
    return {name: load_chains([output], 0, [])[-1] for name, output in outputs.items()}


def cost_and_ratio(chain, tuned_chain, unit):
    own, best = (measured(x, unit)["cost"] for x in (chain, tuned_chain))
    ratio, error = own.value / best.value, math.hypot(*(x.error / x.value for x in (own, best)))
    return own, "" if chain is tuned_chain else Estimate(ratio, ratio * error)


def main():
    lab, arguments = open_lab(__doc__, length=8, trajectories=30, cases=["sp4", "su3"])
    rows = []
    for case in arguments.cases:
        folder = lab.folder / "theories" / f"{case}-L{arguments.length}-1"
        best = parameters(tuned(folder, on_lattice(case, arguments.length), 1))
        theory = Theory.of(read_settings(folder / "tuned.toml"))
        found = in_turns(folder, {best: {}} | plain_points(folder, theory), arguments.trajectories)
        for name, chain in found.items():
            costs = [x for unit in UNITS for x in cost_and_ratio(chain, found[best], unit)]
            rows.append((case, name, measured(chain, "mvm")["acceptance"], *costs))
    names = [x for unit in UNITS.values() for x in (f"cost, {unit}", "over the tuned")]
    print(markdown(("theory", "point", "acceptance", *names), rows))


if __name__ == "__main__":
    main()
