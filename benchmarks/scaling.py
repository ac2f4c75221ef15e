"""Model strong and weak scaling to 4,096 ranks, and check the model on two.

    mpirun -n 2 python -m benchmarks scaling FOLDER [--latency SECONDS] [--bandwidth BYTES_A_SECOND]

    time = kernels + packing + messages + reductions

Kernels and packing are timed here, at local sizes 4⁴, 8⁴ and 16⁴ with both ranks busy. A message
keeps the core busy for a latency, and over TCP also for each byte. The bytes then travel while the
interior is worked on, and only what outlasts that counts. A reduction is log₂(ranks) latencies.
"""

import math
import time
from dataclasses import dataclass
from statistics import median

import numpy as np
from mpi4py import MPI

from benchmarks.common import jobs, standard
from benchmarks.common.table import print_table
from lattice_mpi.backends.cpu.features import vector_bits
from lattice_mpi.backends.program import Call, Program, fence, native, pointer
from lattice_mpi.kernels.fermions.legs import ghost_words
from lattice_mpi.lattice.channels import channels
from lattice_mpi.lattice.layout import make_layouts
from lattice_mpi.lattice.messages import Network
from lattice_mpi.parallel.decomposition import choose_shape, surface
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.settings.tables import changed
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species
from lattice_mpi.workflows.workloads import Workloads

WORLD = MPI.COMM_WORLD
LOCAL_LENGTHS = (4, 8, 16)
RANKS = (16, 64, 256, 1024, 4096)
MATTER = Representation(Group.named("SU2"), "fundamental")
LINK_BYTES = 4 * 8 * MATTER.link.reals  # of a site, in double precision
HOP_SHARE = 0.7  # of an MVM with all that goes with it

CHECK_HEADER = ("sites a rank", "no neighbour, s", "two ranks, model", "measured", "difference")
MODEL_HEADER = ("model: seconds (efficiency)", *(f"{ranks:,} ranks" for ranks in RANKS))


@dataclass
class Counts:
    """One trajectory's work."""

    mvm: float
    gauge_forces: float
    reductions: float


@dataclass
class Kernels:
    """Seconds a site for an MVM with all that goes with it, and for a gauge force with its drift.

    Then the extra seconds that each of them takes for a site on a face, to pack and unpack.
    """

    mvm: float
    gauge: float
    mvm_face: float
    gauge_face: float


@dataclass
class Link:
    """A message's seconds, bytes a second, and the seconds of the core for each byte."""

    latency: float
    bandwidth: float
    busy: float = 0.0

    def seconds(self, messages, size, meanwhile):
        """What an exchange of so many bytes adds to the work that goes on `meanwhile`."""
        busy = size * self.busy
        return messages * self.latency + max(size / self.bandwidth - meanwhile, busy)


def half_spinor_bytes(volume):
    return 4 * ghost_words(MATTER, SolverSettings().has_short_matrices(Species(0.0), volume))


def interior_share(layout, shape):
    """A vector needs the halo if any lane does, so a direction that fills lanes has four faces."""
    pieces = np.divide(layout.extents, [2 if bit else 1 for bit in layout.lane_bits])
    return float(np.prod(np.maximum(1 - 2 / pieces, 0), where=np.greater(shape, 1)))


def modelled_seconds(extents, ranks, counts, kernels, link):
    """`kernels` are by local volume, and are interpolated in its logarithm."""
    shape = choose_shape(extents, ranks)
    volume, faces = math.prod(extents) // ranks, surface(extents, shape)
    cuts = sum(count > 1 for count in shape)
    double, single = make_layouts(tuple(np.floor_divide(extents, shape).tolist()), vector_bits())

    def each(name):
        known = [getattr(measured, name) for measured in kernels.values()]
        return float(np.interp(np.log(volume), np.log(list(kernels)), known))

    # An MVM is two hops, each across half of the faces' sites. Staples also cross the edges.
    mvm, gauge = volume * each("mvm"), volume * each("gauge")
    interior = HOP_SHARE * mvm / 2 * interior_share(single, shape)
    mvm += 2 * link.seconds(2 * cuts, faces / 2 * half_spinor_bytes(volume), interior)
    gauge += link.seconds(
        cuts * (cuts + 1), faces * LINK_BYTES, gauge * interior_share(double, shape)
    )
    mvm, gauge = mvm + faces * each("mvm_face"), gauge + faces * each("gauge_face")
    reduction = math.ceil(math.log2(ranks)) * link.latency
    return counts.mvm * mvm + counts.gauge_forces * gauge + counts.reductions * reduction


def seconds_of(program):
    """The slower rank's median."""
    times = []
    for _ in range(7):
        WORLD.Barrier()
        start = time.perf_counter()
        program()
        times.append(time.perf_counter() - start)
    return WORLD.allreduce(median(times), MPI.MAX)


def _count_for(steps, counter, _a, _b, _c, _d, _e):
    """Work of a fixed size, which an interrupt makes longer."""
    for _ in range(steps):
        fence()
        pointer(counter, np.int64)[0] += 1


def local_link():
    """That between our two ranks."""
    network = Network(ProcessGrid((4, 2, 2, 2)))

    def exchange(size, meanwhile=()):
        ((sending, receiving),) = channels(network, [((1, 0, 0, 0), size)])
        start = [*receiving.posting, *sending.before, *sending.after]
        finish = [*receiving.before, *receiving.after, *sending.waiting]
        return seconds_of(Program([*start, *meanwhile, *finish] * 100)) / 100

    latency, size, large = exchange(8), 1 << 16, 1 << 20
    work = [network.progress(), Call(native(_count_for).address, (2000, np.zeros(1)))] * 16
    busy = max(exchange(size, work) - exchange(8, work), 0) / size
    return Link(latency, large / max(exchange(large) - latency, 1e-9), busy)


def packing_seconds(settings, pair):
    """For a site on a face: the kernels that only a split lattice runs, in an MVM and a force."""
    split = Workloads(settings, ProcessGrid(pair))
    whole = Workloads(settings, ProcessGrid(settings.lattice.extents, comm=MPI.COMM_SELF))
    faces = surface(pair, choose_shape(pair, 2))
    for precision, name in [("single", "mvm"), ("double", "gauge_force")]:
        with_halo, without = (
            next(
                workload.calls for workload in each.in_precision(precision) if workload.name == name
            )
            for each in (split, whole)
        )
        usual = {call.function for call in without}
        # Only the channels' calls have a clock.
        extra = [call for call in with_halo if call.function not in usual and call.clock is None]
        yield seconds_of(Program(extra * 20)) / 20 / faces


def _increment(address, _a, _b, _c, _d, _e, _f):
    pointer(address, np.int64)[0] += 1


def count_reductions():
    """From now on, every sum over ranks adds one to the returned array."""
    count, add_up = np.zeros(1, dtype=np.int64), Network.add_up
    tick = Call(native(_increment).address, (count,))
    Network.add_up = lambda *arguments: [tick, *add_up(*arguments)]
    return count


def measure(settings, rounds, reductions):
    """The kernels' times, then the work and the seconds of a lattice twice as long on two ranks."""
    length, *others = settings.lattice.extents
    pair, volume = (2 * length, *others), length**4
    alone = jobs.warm_simulation(settings, comm=MPI.COMM_SELF)
    split = jobs.warm_simulation(changed(settings, {"lattice.extents": list(pair)}))
    samples = []
    for number in range(1, rounds + 1):
        WORLD.Barrier()
        serial = max(
            WORLD.allgather(jobs.timed_trajectory(alone, number)), key=lambda r: r["seconds"]
        )
        gauge = serial["FG_seconds"] + serial["seconds_links"] / serial["FG_evaluations"]
        mvm = (serial["seconds"] - gauge * serial["FG_evaluations"]) / serial["mvm"]
        reductions[0] = 0
        row = jobs.timed_trajectory(split, number)
        work = row["mvm"], row["FG_evaluations"], reductions[0]
        samples.append((mvm / volume, gauge / volume, *work, row["seconds"]))
    mvm, gauge, *work, seconds = np.median(samples, axis=0).tolist()
    return Kernels(mvm, gauge, *packing_seconds(settings, pair)), Counts(*work), seconds


def without_neighbours(volume, counts, kernels):
    return volume * (counts.mvm * kernels.mvm + counts.gauge_forces * kernels.gauge)


def projections(counts, kernels, link):
    """Efficiency is against ranks that hold 16⁴ sites each and never communicate."""

    def cell(extents, ranks):
        seconds = modelled_seconds(extents, ranks, counts, kernels, link)
        ideal = without_neighbours(math.prod(extents) / ranks, counts, kernels[16**4])
        return f"{seconds:.3g} ({ideal / seconds:.0%})"

    for length in (32, 64):
        yield f"strong, {length}⁴", *(cell((length,) * 4, ranks) for ranks in RANKS)
    for length in (8, 16):
        doublings = [[len(range(mu, int(math.log2(n)), 4)) for mu in range(4)] for n in RANKS]
        grown = [tuple(length << count for count in each) for each in doublings]
        yield f"weak, {length}⁴ a rank", *map(cell, grown, RANKS)


def main():
    parser = standard.parser_for(__doc__)
    parser.add_argument("--latency", type=float, default=2e-6, help="of a message (default: 2e-6)")
    parser.add_argument("--bandwidth", type=float, default=4e8, help="for each rank (default: 4e8)")
    arguments = parser.parse_args()
    if WORLD.size != 2:
        parser.error("start this script on two ranks")

    points = [standard.thermalised_point(arguments, length) for length in LOCAL_LENGTHS]
    reductions, network = count_reductions(), local_link()
    kernels, checks = {}, []
    for length, settings in zip(LOCAL_LENGTHS, points, strict=True):
        volume = length**4
        rounds = arguments.rounds * (16 // length) ** 2
        kernels[volume], counts, seconds = measure(settings, rounds, reductions)
        pair = (2 * length, length, length, length)
        model = modelled_seconds(pair, 2, counts, kernels, network)
        free = without_neighbours(volume, counts, kernels[volume])
        label = standard.size_label(length, arguments.outer_steps)
        checks.append((label, free, model, seconds, f"{model / seconds - 1:+.0%}"))
    if WORLD.rank == 0:
        print(f"here: {network}; {counts}")
        print_table(CHECK_HEADER, checks)
        rows = projections(counts, kernels, Link(arguments.latency, arguments.bandwidth))
        print_table(MODEL_HEADER, list(rows))
