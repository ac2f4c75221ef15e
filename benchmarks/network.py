"""Two ranks of 16⁴ sites over a slow cable, against the same over shared memory. Needs root.

    python -m benchmarks network FOLDER [--bandwidth BYTES_A_SECOND]

The cable joins two network namespaces, and MPI speaks TCP over it. Each way has the trajectories
and the model of `benchmarks.scaling`. They take turns with trajectories that have no neighbour, and
an efficiency is against those, which keeps the machine's drift out. The machine must be idle.
"""

import json
import secrets
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from benchmarks.common import hosts, standard
from benchmarks.common.table import print_table
from lattice_mpi.parallel.launcher import launcher_environment, mpi_command

HEADER = ("two ranks", "GB/s", "seconds", "model", "difference", "efficiency", "speed")


def on_the_ranks(arguments):
    from benchmarks import scaling

    length, settings = arguments.length, standard.thermalised_point(arguments, arguments.length)
    link = scaling.local_link()
    kernels, counts, seconds = scaling.measure(
        settings, arguments.rounds, scaling.count_reductions()
    )
    pair = (2 * length, length, length, length)
    model = scaling.modelled_seconds(pair, 2, counts, {length**4: kernels}, link)
    efficiency = scaling.without_neighbours(length**4, counts, kernels) / seconds
    if scaling.WORLD.rank == 0:
        found = {"seconds": seconds, "model": model, "efficiency": efficiency}
        print(json.dumps(asdict(link) | found))


def each_way(arguments, names, folder):
    command = [sys.executable, "-m", "benchmarks", "network", *sys.argv[1:], "--on-the-ranks"]
    ways = {
        "shared memory": ([*mpi_command(2), *command], {}),
        "MPI within a node": ([*mpi_command(2), *command], {"LATTICE_MPI_SHARED_MEMORY": "0"}),
        "the cable": (hosts.on_both(names, folder, command), hosts.OVER_TCP),
    }
    found = {}
    for name, (words, variables) in ways.items():
        output = subprocess.check_output(words, env=launcher_environment() | variables)
        found[name] = json.loads(output.splitlines()[-1])
        print(name, found[name], file=sys.stderr)
    return found


def main():
    parser = standard.parser_for(__doc__)
    parser.add_argument("--bandwidth", type=float, default=4e8, help="each way (default: 4e8)")
    parser.add_argument("--length", type=int, default=16, help="of a rank's lattice")
    parser.add_argument("--on-the-ranks", action="store_true", help="for the script's own use")
    arguments = parser.parse_args()
    if arguments.on_the_ranks:
        return on_the_ranks(arguments)
    with ExitStack() as stack:
        names = [f"lattice-{secrets.token_hex(4)}" for _ in hosts.ADDRESSES]
        for name in names:
            hosts.ip("netns", "add", name)
            stack.callback(hosts.ip, "netns", "delete", name)
            hosts.ip("-n", name, "link", "set", "lo", "up")
        hosts.connect(names)
        hosts.limit(names, arguments.bandwidth)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        found = each_way(arguments, names, folder)
    rows, best = [], found["shared memory"]["efficiency"]
    for name, run in found.items():
        seconds, model, efficiency = run["seconds"], run["model"], run["efficiency"]
        shares = f"{model / seconds - 1:+.0%}", f"{efficiency:.0%}", f"{efficiency / best:.0%}"
        cells = seconds, model, *shares
        rate = None if name == "shared memory" else run["bandwidth"] / 1e9  # a mailbox copies none
        rows.append((f"{arguments.length}⁴ each, {name}", rate, *cells))
    return print_table(HEADER, rows)
