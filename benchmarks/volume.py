"""From 8⁴ and 12⁴ to 16⁴, and on to the paper's 32⁴, at m₀ = -0.72.

    python -m benchmarks volume FOLDER [--start FIELD] [--cpu-time] [--lengths L...]

The fit has `autotune`'s probe and chain on 8⁴ and 12⁴, and a run of each tuned file, which measures
the gap. That for 32⁴ also has the runs on 16⁴. For each larger lattice the prediction is written to
a file first, and the run follows. A prediction that is in its file is never made again.
"""

import json
import sys
from contextlib import redirect_stdout

from benchmarks.common.lab import Theory, deviation, open_lab, point_of
from benchmarks.common.table import markdown
from lattice_mpi import run, tune
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.report.text import parameters, shown
from lattice_mpi.settings.model import PAPER_ALPHA
from lattice_mpi.tuning.results.comparison import estimates_json, measured

FITTED = (8, 12)
PRODUCTION = 300  # several autocorrelation times of the gap's slow mode
PAPERS = {"mu": 0.3, "steps": [5, 3, 10], "alpha": PAPER_ALPHA}
# The same solver on every lattice, and the paper's levels.
FREEDOMS = ["alpha"]


def small_runs(lab, theory):
    lab.autotune(theory, 1, "small", freedoms=FREEDOMS)
    folder = lab.folder / theory.name / "small-1"
    keys = {"run.trajectories": PRODUCTION, "measure.every": 8, "measure.flow_time": 0}
    with redirect_stdout(sys.stderr):
        run(folder / "tuned.toml", keys)
    return [folder / name for name in ("probe.json", "chain", "production")]


def predictions(lab, length):
    """At the optimum, and at the paper's point."""
    stored = lab.folder / f"prediction-{length}.json"
    if not stored.exists():
        data = [path for side in FITTED for path in small_runs(lab, Theory(side))]
        if length > 16:
            data += sorted((lab.folder / Theory(16).name).glob("run-*"))
        best = tune(data, extents=[length] * 4, at="levels=0:1:2,scheme=omelyan")
        at = {name: best[name] for name in ("mu", "steps", "alpha", "levels")}
        found = [tune(data, extents=[length] * 4, cost="mvm", at=x) for x in (at, PAPERS)]
        stored.write_text(json.dumps(found))
    return json.loads(stored.read_text())


def main():
    lab, arguments = open_lab(__doc__, lengths=[16, 32], trajectories=[150, 25])
    rows = []
    for length, count in zip(arguments.lengths, arguments.trajectories, strict=False):
        best, papers = predictions(lab, length)
        (chain,) = load_chains([lab.run(Theory(length), point_of(best), count)], None, [])
        row = {"predicted": best, "measured": estimates_json(measured(chain, "mvm"))}
        cells = [
            cell
            for key in ("acceptance", "cost")
            for cell in (shown(best[key]), shown(row["measured"][key]), deviation(row, key))
        ]
        rows.append((f"{length}⁴", parameters(best), *cells))
        cells = [cell for key in ("acceptance", "cost") for cell in (shown(papers[key]), "", "")]
        rows.append((f"{length}⁴", f"the paper's: {parameters(papers)}", *cells))
    names = [x for name in ("acceptance", "cost, MVMs") for x in (name, "measured", "miss")]
    print(markdown(("lattice", "point", *names), rows))
