"""Tune Grid from its own logs, and run it at the recommendation.

    python -m benchmarks.tuner.grid FOLDER EXECUTABLE FIELD [--first N] [--rounds N...]

FIELD is a thermalised NERSC field of SU(2) at β = 2.2 and m0 = -0.72 on 8⁴. The same command
resumes, and runs only the jobs that FOLDER lacks. Each round runs the recommendation from all the
logs before it, so no prediction but the first row's has seen its run.

EXECUTABLE is a program built on Grid, with two even-odd Wilson flavours that are antiperiodic in
time. Its actions are the ratios, the determinant and the plaquette action, on `levels`. It takes
the flags of `job`, logs the plaquette, and writes the field after trajectory n to PREFIX.n.
"""

import argparse
import subprocess
from pathlib import Path

from benchmarks.table import markdown
from lattice_mpi import probe, tune
from lattice_mpi.report.text import shown

BETA, MASS, LENGTH = 2.2, -0.72, 8
RUN_FILE = f"""\
[lattice]
extents = {[LENGTH] * 4}
[action]
beta = {BETA}
mass = {MASS}
[solver]
method = "cg"
"""
UNTUNED = {
    "integrator": "MinimumNorm2",
    "MDsteps": 5,
    "trajL": 1.0,
    "multipliers": [1, 1, 2],
    "levels": [0, 1, 2],
    "masses": [MASS, -0.42],
}
LISTS = ("masses", "levels", "multipliers")
PROBED_MU = (0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.5)
JOB_LENGTH = 10  # trajectories


def label(point):
    return "_".join([point["integrator"], str(point["MDsteps"]), *listed(point, ",").values()])


def listed(point, comma):
    return {key: comma.join(map(str, point[key])) for key in LISTS}


def job(executable, point, start, prefix, done, seed):
    flags = {
        "grid": ".".join([str(LENGTH)] * 4),
        "beta": BETA,
        **{key: point[key] for key in ("integrator", "MDsteps", "trajL")},
        **listed(point, ","),
        **{"start": start, "save": prefix, "save-every": JOB_LENGTH, "seed": seed},
        **{"StartingTrajectory": done, "Trajectories": JOB_LENGTH},
    }
    return [executable, *(str(x) for name, value in flags.items() for x in (f"--{name}", value))]


def campaign(executable, folder, point, start, trajectories, seed):
    """Run Grid in short jobs, as on a cluster; return their logs and last fields."""
    folder.mkdir(parents=True, exist_ok=True)
    logs, fields = [], [start]
    for done in range(0, trajectories, JOB_LENGTH):
        log = folder / f"hmc.{done:04}.log"
        if not log.exists():
            command = job(executable, point, fields[-1], folder / "field", done, seed + done)
            with log.with_suffix(".partial").open("w") as output:
                subprocess.run(command, stdout=output, check=True)
            log.with_suffix(".partial").rename(log)
        logs.append(log)
        fields.append(folder / f"field.{done + JOB_LENGTH}")
    return logs, fields[1:]


def row(name, point, data, verify=()):
    """Seconds follow the machine's load, so the cost is also given in MVMs."""
    results = (tune(data, thermalise=0, verify=verify, cost=cost) for cost in ("seconds", "mvm"))
    timed, counted = (result["verification" if verify else "runs"][0] for result in results)
    sides = [
        shown(comparison[side][key])
        for comparison, key in ((timed, "acceptance"), (counted, "cost"), (timed, "cost"))
        for side in ("predicted", "measured")
    ]
    return name, point["MDsteps"], *listed(point, ", ").values(), timed["trajectories"], *sides


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("folder", "executable", "field"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("--first", type=int, default=80, help="trajectories to tune from")
    parser.add_argument(
        "--rounds", type=int, nargs="+", default=[40, 160], help="their trajectories"
    )
    given = parser.parse_args()
    folder, executable = given.folder, given.executable

    logs, fields = campaign(executable, folder / "first", UNTUNED, given.field, given.first, 1)
    probed = folder / f"probe-{len(fields)}.json"
    if not probed.exists():
        (folder / "run.toml").write_text(RUN_FILE)
        probe(folder / "run.toml", fields, PROBED_MU, samples=2, output=probed)
    data = [*logs, probed]
    rows = [row("fitted", UNTUNED, data)]
    for number, trajectories in enumerate(given.rounds, start=1):
        tuned = tune(data, thermalise=0)["grid"]
        place, seed = folder / f"round{number}_{label(tuned)}", 100_000 * number
        logs, _ = campaign(executable, place, tuned, fields[-1], trajectories, seed)
        rows.append(row(f"round {number}", tuned, data, logs))
        data += logs
    header = ("run", "MDsteps", *LISTS, "trajectories")
    header += ("acceptance, predicted", "measured", "cost, MVMs", "measured", "cost, s", "measured")
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
