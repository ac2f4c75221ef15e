"""What a second core gains, the cost of a small lattice, memory, start-up and reversibility.

    python -m benchmarks.resources FOLDER [--only NAME...]

Times are by the wall clock, so the machine must be otherwise idle.
"""

import tempfile
import time
from statistics import median

from benchmarks import jobs, standard
from benchmarks.table import publish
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


def small_lattice(arguments):
    costs = {4: [], 8: []}
    for _ in range(arguments.rounds):
        for length, found in costs.items():
            settings = standard.thermalised_point(arguments, length)
            rows = jobs.result(jobs.start(jobs.trajectories, settings, numbers=[1, 2]))
            found += [1e9 * row["cpu_seconds"] / row["mvm"] / length**4 for row in rows]
    small, large = map(median, costs.values())
    yield (
        "a trajectory's time for each site and MVM, 4⁴ against 8⁴",
        f"{small:.0f} ns against {large:.0f} ns: {small / large:.2f} ×",
    )


def one_trajectory_run(settings, ranks=1, variables=()):
    """A new run's wall time, its peak memory and its trajectory's statistics."""
    with tempfile.TemporaryDirectory() as folder:
        settings = changed(settings, {"run.trajectories": 1, "run.output": f"{folder}/run"})
        start = time.perf_counter()
        found = jobs.result(jobs.start(jobs.whole_run, settings, ranks, variables=variables))
        seconds = time.perf_counter() - start
        (stretch,) = read_run(settings.run.output).stretches
        return seconds, found["bytes"], {key: column[0] for key, column in stretch.columns.items()}


def large_lattice(arguments):
    settings = standard.thermalised_point(arguments, 32)
    _, size, row = one_trajectory_run(settings, ranks=2)
    label = f"{standard.size_label(32, arguments.outer_steps)} on two ranks"
    yield f"{label}: one trajectory", f"{row['seconds']:.0f} s, {row['mvm']:.0f} MVMs"
    yield (
        f"{label}: peak memory, summed",
        f"{size / 1e9:.2f} GB, {size / 32**4 / 1e3:.2f} kB a site",
    )


def start_up(arguments):
    settings = standard.thermalised_point(arguments, 8)
    with tempfile.TemporaryDirectory() as cache:
        runs = [
            one_trajectory_run(settings, variables={"LATTICE_MPI_CACHE": cache})
            for _ in range(1 + arguments.rounds)
        ]
    first, *later = (seconds - row["seconds"] for seconds, _, row in runs)
    # Some kernels are compiled on their first use, inside the first trajectory.
    first += runs[0][2]["seconds"] - median(row["seconds"] for *_, row in runs[1:])
    yield "an 8⁴ run, less its trajectory: the first, which compiles", f"{first:.0f} s"
    yield "an 8⁴ run, less its trajectory: later ones", f"{median(later):.1f} s"


def reversibility(arguments):
    settings = standard.thermalised_point(arguments, 16)
    label = standard.size_label(16, arguments.outer_steps)
    for name, value in jobs.result(jobs.start(jobs.reversal, settings)).items():
        yield f"`check` at {label}: {name}", f"{value:.1e}"


MEASUREMENTS = {
    measurement.__name__: measurement
    for measurement in (second_core, small_lattice, large_lattice, start_up, reversibility)
}


def main():
    parser = standard.parser_for(__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    arguments = parser.parse_args()
    for name in arguments.only:
        publish(HEADER, list(MEASUREMENTS[name](arguments)), arguments.write)


if __name__ == "__main__":
    main()
