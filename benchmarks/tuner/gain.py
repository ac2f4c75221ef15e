"""What `autotune` gains over the best set-up with no Hasenbusch mass and one fermion level.

    python -m benchmarks.tuner.gain FOLDER [--cpu-time] [--length L] [--cases CASE...]

The plain set-up gets its steps and α from the same fit. It also runs with one outer step fewer and
one more, and the cheapest of the three counts. All start from the tuning's last field.
"""

import math
import sys
from contextlib import redirect_stdout

from benchmarks.table import markdown
from benchmarks.tuner.lab import open_lab
from benchmarks.tuner.theories import on_lattice, production, tuned
from lattice_mpi import run
from lattice_mpi.report.text import parameters
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.tuning.data.point import Arrangement
from lattice_mpi.tuning.data.sources import load_chains
from lattice_mpi.tuning.data.theory import Splitting
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.results.comparison import measured
from lattice_mpi.tuning.results.run_file import point_changes
from lattice_mpi.tuning.search.optimum import Search
from lattice_mpi.tuning.search.request import Fixed
from lattice_mpi.tuning.search.space import search_space

MIN_ACCEPTANCE = 0.75


def plain_runs(folder, theory, trajectories):
    """The chains of the plain set-up, by their steps. `theory` is that of the tuned run file."""
    model = Model(load_chains([folder / "probe.json", folder / "chain"], None, []), Question())
    arrangement = Arrangement.usual(theory, [Splitting()] * len(theory.fermions))
    space = search_space(model, arrangement, Fixed(), vary_alpha=True)
    keys = point_changes(Search(model, space, MIN_ACCEPTANCE).best(), theory)
    outer, inner = keys["integrator.steps"]
    for steps in range(max(outer - 1, 1), outer + 2):
        own = {"integrator.steps": [steps, inner], "run.output": str(folder / f"plain-{steps}")}
        own |= {"run.trajectories": trajectories, "run.prediction": None, "solver.forces": None}
        with redirect_stdout(sys.stderr):
            output = run(folder / "tuned.toml", keys | own)["output"]
        yield [steps, inner], load_chains([folder / output], 0, [])[-1]


def main():
    lab, arguments = open_lab(__doc__, length=12, trajectories=60, cases=["sp4", "su3"])
    rows = []
    for case in arguments.cases:
        folder = lab.folder / "theories" / f"{case}-L{arguments.length}-1"
        result = tuned(folder, on_lattice(case, arguments.length), 1)
        chain = production(folder, arguments.trajectories)
        best = measured(chain, "seconds")
        rows.append((case, parameters(result), best["acceptance"], best["cost"], ""))
        for steps, other in plain_runs(folder, chain.theory, arguments.trajectories):
            found = measured(other, "seconds")
            ratio = found["cost"].value / best["cost"].value
            error = math.hypot(*(x["cost"].error / x["cost"].value for x in (found, best)))
            cells = found["acceptance"], found["cost"], Estimate(ratio, ratio * error)
            rows.append((case, f"plain; steps {steps}", *cells))
    print(markdown(("theory", "point", "acceptance", "cost, s", "over the tuned"), rows))


if __name__ == "__main__":
    main()
