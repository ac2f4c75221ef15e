"""What a second core gains, and the memory that a large lattice takes.

    python -m benchmarks resources FOLDER [--only NAME...]

Times are by the wall clock, so the machine must be otherwise idle.
"""

import tempfile
from statistics import median

from benchmarks.common import jobs, standard
from benchmarks.common.table import print_table
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.reader import read_run

HEADER = ("what", "measured")


def second_core(arguments):
    settings = standard.thermalised_point(arguments, 16)
    ways = {"one core": [(1, 1)], "two independent runs": [(1, 1)] * 2}
    ways |= {"two ranks": [(2, 1)], "two threads": [(1, 2)]}
    rates = {way: [] for way in ways}
    for _ in range(arguments.rounds):
        for way, shapes in ways.items():
            running = [jobs.start(jobs.trajectories, settings, *s, numbers=[1]) for s in shapes]
            rates[way].append(sum(1 / jobs.result(job)[0]["seconds"] for job in running))
    alone, apart, *together = map(median, rates.values())
    size = standard.size_label(16, arguments.outer_steps)
    yield f"{size}: two independent runs against one", f"{apart / alone:.2f} × the trajectories"
    for way, rate in zip(list(ways)[2:], together, strict=True):
        yield (
            f"{size}: {way} against one core",
            f"{rate / alone:.2f} ×, or {rate / apart:.0%} of that",
        )


def large_lattice(arguments):
    settings = standard.thermalised_point(arguments, 32)
    with tempfile.TemporaryDirectory() as folder:
        settings = changed(settings, {"run.trajectories": 1, "run.output": f"{folder}/run"})
        size = jobs.result(jobs.start(jobs.whole_run, settings, 2))["bytes"]
        (stretch,) = read_run(settings.run.output).stretches
        row = {key: column[0] for key, column in stretch.columns.items()}
    label = f"{standard.size_label(32, arguments.outer_steps)} on two ranks"
    yield f"{label}: one trajectory", f"{row['seconds']:.0f} s, {row['mvm']:.0f} MVMs"
    yield (
        f"{label}: peak memory, summed",
        f"{size / 1e9:.2f} GB, {size / 32**4 / 1e3:.2f} kB a site",
    )


MEASUREMENTS = {job.__name__: job for job in (second_core, large_lattice)}


def main():
    parser = standard.parser_for(__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    arguments = parser.parse_args()
    for name in arguments.only:
        print_table(HEADER, list(MEASUREMENTS[name](arguments)))
