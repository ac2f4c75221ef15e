"""Time our hop beside Grid's and our trajectory beside HiRep's, in alternation.

    python -m benchmarks speed FOLDER --grid GRID_HOP --hirep HMC --hirep-mpi "mpirun -n 2 HMC"

Each peer is optional; `benchmarks/common/peers.py` says what it must be. Both sides of a trajectory
start from one field, with the same steps and tolerance. One core is timed in CPU seconds, and two
ranks by the wall clock.
"""

import shlex
import time
from pathlib import Path
from statistics import median

from benchmarks.common import jobs, peers, standard
from benchmarks.common.table import print_table
from lattice_mpi.backends.program import Program
from lattice_mpi.parallel.decomposition import choose_shape
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.workflows.workloads import Workloads

HOP_HEADER = ("hop", "ours, Gflop/s", "Grid, Gflop/s", "ratio", "our share of the bandwidth limit")
TRAJECTORY_HEADER = ("trajectory", "ours, s", "our MVMs", "HiRep, s", "its MVMs", "ratio")
HOP_SECONDS = 0.5


def cpu_seconds_each(workload):
    program = Program(workload.calls * 4)
    program()
    calls, start = 0, time.process_time()
    while (spent := time.process_time() - start) < HOP_SECONDS:
        program()
        calls += 4
    return spent / calls


def hop_rows(arguments, length):
    settings = standard.point(length, arguments.theory)
    extents = settings.lattice.extents
    workloads = Workloads(settings, ProcessGrid(extents))
    triad = workloads.triad()
    # Grid's unrolled kernel is written for three colours.
    variants = [[], ["--dslash-unroll"]] if settings.lattice.colours == 3 else [[]]
    for precision in ("double", "single"):
        hop, rounds = next(workloads.in_precision(precision)), []
        for _ in range(arguments.rounds):
            times = [cpu_seconds_each(triad), cpu_seconds_each(hop)]
            for flags in variants:
                times.append(
                    peers.grid_hop_seconds(arguments.grid, extents, precision, HOP_SECONDS, flags)
                )
            rounds.append(times)
        streaming, ours, *theirs = map(median, zip(*rounds, strict=True))
        share = (hop.bytes / ours) / (triad.bytes / streaming)
        rates = hop.flops / ours / 1e9, hop.flops / min(theirs) / 1e9
        label = f"{arguments.theory}, {length}⁴, {precision}"
        yield label, *rates, rates[0] / rates[1], f"{share:.0%}"


def trajectory_rows(arguments, length, command, ranks):
    settings = standard.thermalised_point(arguments, length, arguments.theory)
    shape = choose_shape(settings.lattice.extents, ranks)

    def our_turn(number):
        return jobs.result(jobs.start(jobs.trajectories, settings, ranks, numbers=[number]))

    ours, theirs = our_turn(1), {history: [] for history in arguments.mre_past}
    for seed in range(2, arguments.rounds + 2):
        for history, runs in theirs.items():
            runs.append(peers.hirep_trajectory(command, settings, history, shape, seed))
        ours += our_turn(seed)
    seconds, mvm = medians(ours, "cpu_seconds" if ranks == 1 else "seconds")
    size = standard.size_label(length, arguments.outer_steps)
    for history, runs in theirs.items():
        their_seconds, their_mvm = medians(runs, "seconds")
        cores = "one core" if ranks == 1 else f"{ranks} ranks"
        label = f"{arguments.theory}, {size}, {cores}, `mre_past = {history}`"
        yield label, seconds, mvm, their_seconds, their_mvm, their_seconds / seconds


def medians(runs, clock):
    return median(run[clock] for run in runs), round(median(run["mvm"] for run in runs))


def main():
    parser = standard.parser_for(__doc__)
    add = parser.add_argument
    add("--theory", choices=standard.THEORIES, default="SU(2)")
    add("--grid", type=Path, help="a program that times Grid's hop")
    add("--hirep", type=Path, help="HiRep's hmc, built without MPI")
    add("--hirep-mpi", type=shlex.split, help="the command that runs HiRep's hmc on two ranks")
    add("--mre-past", type=int, nargs="+", default=[0, 5], help="HiRep's chronological guesses")
    add("--lengths", type=int, nargs="+", help="by default those of the manual's tables")
    arguments = parser.parse_args()
    if not (arguments.grid or arguments.hirep or arguments.hirep_mpi):
        parser.error("name a peer: --grid, --hirep or --hirep-mpi")
    if arguments.grid and arguments.theory == "adjoint":
        parser.error("--grid times only the fundamental representation")

    if arguments.grid:
        lengths = arguments.lengths or [8, 16, 32]
        rows = [row for length in lengths for row in hop_rows(arguments, length)]
        print_table(HOP_HEADER, rows)
    serial = arguments.hirep and [arguments.hirep.resolve()]
    for command, ranks, lengths in [(serial, 1, [8, 16]), (arguments.hirep_mpi, 2, [16])]:
        for length in (arguments.lengths or lengths) if command else []:
            rows = list(trajectory_rows(arguments, length, command, ranks))
            print_table(TRAJECTORY_HEADER, rows)
