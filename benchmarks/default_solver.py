"""A trajectory with the default solver, against every other method and precision.

    python -m benchmarks default_solver RUN.toml... [--rounds N] [--skip VALUE...]

A run file gives the field as `run.start`. The settings take turns on one core, with the same random
numbers. A time is the median of the rounds in CPU seconds, without the trials of "auto".
"""

import argparse
from pathlib import Path
from statistics import median

from benchmarks.common import jobs
from benchmarks.common.table import markdown
from lattice_mpi import read_settings
from lattice_mpi.settings.model import METHODS
from lattice_mpi.settings.tables import changed

OTHERS = {method: "solver.method" for method in METHODS if method != "auto"}
OTHERS |= dict.fromkeys(("half", "single", "double"), "solver.precision")


def seconds(simulation, number):
    record = jobs.timed_trajectory(simulation, number)
    return record["cpu_seconds"] * (1 - record.get("seconds_trials", 0) / record["seconds"])


def row(run_file, others, rounds):
    """The default's seconds, and each other setting's over that."""
    settings = read_settings(run_file)
    variants = [settings, *(changed(settings, {OTHERS[value]: value}) for value in others)]
    simulations = list(map(jobs.warm_simulation, variants))
    times = [[seconds(each, 1 + number) for each in simulations] for number in range(rounds)]
    ratios = zip(*([other / default for other in rest] for default, *rest in times), strict=True)
    return run_file.stem, median(default for default, *_ in times), *map(median, ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run_files", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--skip", nargs="+", choices=OTHERS, default=[])
    arguments = parser.parse_args()
    others = [value for value in OTHERS if value not in arguments.skip]
    rows = [row(run_file, others, arguments.rounds) for run_file in arguments.run_files]
    print(markdown(("run", "default, s", *others), rows))
