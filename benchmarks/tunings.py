"""`autotune`'s prediction against a production run, in eight theories.

    python -m benchmarks tunings FOLDER [--cpu-time] [--cases CASE...] [--seeds SEED...]

Each tuning starts from the physics alone, with a hot start, and has its own seed. With an even one
the run file states τ = 1. Its `tuned.toml` then runs as it was written.
 The prediction is the one that the file states.
"""

import itertools
import json
import math
import sys
import tomllib
from contextlib import redirect_stdout

from benchmarks.common.lab import open_lab
from benchmarks.common.table import markdown
from lattice_mpi import autotune, read_settings, run
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.report.text import parameters
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.settings.writer import write_run_file
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.tuning.results.comparison import measured
from lattice_mpi.workflows.init import THEORIES

STOUT_CLOVER = {"csw": 1.0, "stout": {"rho": 0.1, "steps": 2}}


def physics(group, action, *fermions):
    return {"lattice": {"group": group}, "action": action, "fermions": list(fermions)}


def of_template(name):
    """The physics of `init --theory`."""
    tables = tomllib.loads(THEORIES[name].read_text("utf-8"))
    fermions = ({k: x[k] for k in x if k not in ("mu", "hasenbusch")} for x in tables["fermions"])
    return physics(tables["lattice"]["group"], tables["action"], *fermions)


def on_lattice(case, length):
    tables = CASES[case]
    return tables | {"lattice": tables["lattice"] | {"extents": [length] * 4}}


# fmt: off
CASES = {
    "sp4": physics(
        "Sp4", {"beta": 6.5},
        {"mass": -0.71}, {"representation": "antisymmetric", "flavours": 3, "mass": -1.01},
    ),
    "su3": physics(
        "SU3", {"beta": 3.6, "gauge": "symanzik"},
        STOUT_CLOVER | {"mass": -0.15}, STOUT_CLOVER | {"mass": -0.08, "flavours": 1},
    ),
    "adjoint": physics(
        "SU2", {"beta": 2.05},
        {"representation": "adjoint", "flavours": 1, "mass": -1.3},
    ),
    "su2": physics("SU2", {"beta": 2.2}, {"mass": -0.75}),
    "clover": physics(
        "SU2", {"beta": 2.2}, {"mass": -0.28, "csw": 1.4, "clover": "exponential"},
    ),
    "twisted": physics(
        "SU3", {"beta": 1.95, "gauge": "iwasaki"},
        {"flavours": 4, "kappa": 0.16326, "twisted_mass": 0.03},
    ),
}
# fmt: on
CASES |= {name: of_template(name) for name in ("cls", "etmc")}


def tuned(folder, tables, seed, **options):
    """The result of `autotune` in `folder`, which is kept."""
    run_file, stored = folder.with_suffix(".toml"), folder.with_suffix(".json")
    if not stored.exists():
        own = {"seed": seed, "output": str(folder), "blocks_every": 0}
        folder.parent.mkdir(parents=True, exist_ok=True)
        settings = from_dict(tables | {"run": own | tables.get("run", {})})
        write_run_file(settings, run_file, overwrite=True)
        if "integrator" not in tables:  # or it would state τ
            run_file.write_text(run_file.read_text().replace("tau = 1.0\n", ""))
        with redirect_stdout(sys.stderr):
            stored.write_text(json.dumps(autotune(run_file, **options)))
    return json.loads(stored.read_text())


def production(folder, trajectories):
    """The chain of a tuning's `tuned.toml`."""
    with redirect_stdout(sys.stderr):
        run(folder / "tuned.toml", {"run.trajectories": trajectories})
    return load_chains([folder / "production"], 0, [])[-1]


def compare(lab, case, seed, arguments):
    """A row of the table, and the misses of the acceptance and the cost with their pulls."""
    folder = lab.folder / "theories" / f"{case}-L{arguments.length}-{seed}"
    stated = {"integrator": {"tau": 1.0}} if seed % 2 == 0 else {}
    result = tuned(folder, on_lattice(case, arguments.length) | stated, seed)
    found = measured(production(folder, arguments.trajectories), "mvm")
    stated = read_settings(folder / "tuned.toml").run.prediction
    acceptance, mvm = Estimate(*stated.acceptance), Estimate(*stated.mvm)
    relative = math.hypot(mvm.error / mvm.value, acceptance.error / acceptance.value)
    cost = Estimate(mvm.value / acceptance.value, relative * mvm.value / acceptance.value)
    pairs = (acceptance, found["acceptance"]), (cost, found["cost"])
    pulls = [(a.value - b.value) / math.hypot(a.error, b.error) for a, b in pairs]
    misses = acceptance.value - found["acceptance"].value, cost.value / found["cost"].value - 1
    row = case, seed, parameters(result), *pairs[0], f"{misses[0]:+.3f}", *pairs[1]
    spent = f"{result['tuning_cost']:.0f}", result["verification"][-1]["verdict"]
    return (*row, f"{misses[1]:+.1%}", *spent), misses, pulls


def main():
    lab, arguments = open_lab(__doc__, length=8, trajectories=500, cases=list(CASES), seeds=[1, 2])
    rows, misses, pulls = zip(
        *(
            compare(lab, case, seed, arguments)
            for seed, case in itertools.product(arguments.seeds, arguments.cases)
        ),
        strict=True,
    )
    names = [x for name in ("acceptance", "cost, MVMs") for x in (name, "measured", "miss")]
    print(markdown(("theory", "seed", "point", *names, "tuning's cost", "verdict"), rows))
    within = sum(abs(acceptance) <= 0.03 and abs(cost) <= 0.1 for acceptance, cost in misses)
    covered = [sum(abs(x) < 1 for x in column) for column in zip(*pulls, strict=True)]
    print(f"\n{within} of {len(rows)} are within 0.03 in the acceptance and 10% in the cost.")
    print(f"The 68% intervals hold {covered[0]} acceptances and {covered[1]} costs.")
