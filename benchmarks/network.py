"""Two ranks of 16⁴ sites over a slow cable, against the same over shared memory. Needs root.

    python -m benchmarks.network FOLDER [--bandwidth BYTES_A_SECOND]

The cable joins two network namespaces, and MPI speaks TCP over it. The two ways take turns, each
with the trajectories and the model of `benchmarks.scaling`. The machine must be idle.
"""

import json
import secrets
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from statistics import median

from benchmarks import hosts, standard
from benchmarks.table import publish
from lattice_mpi.parallel.launcher import launcher_environment, mpi_command

HEADER = ("two ranks", "GB/s", "seconds", "model", "difference", "speed")


def on_the_ranks(arguments):
    from benchmarks import scaling

    length, settings = arguments.length, standard.thermalised_point(arguments, arguments.length)
    link = scaling.local_link()
    kernels, counts, seconds = scaling.measure(settings, 1, scaling.count_reductions())
    pair = (2 * length, length, length, length)
    model = scaling.modelled_seconds(pair, 2, counts, {length**4: kernels}, link)
    if scaling.WORLD.rank == 0:
        print(json.dumps(asdict(link) | {"seconds": seconds, "model": model}))


def take_turns(arguments, names, folder):
    command = [sys.executable, "-m", __spec__.name, *sys.argv[1:], "--on-the-ranks"]
    ways = {
        "shared memory": ([*mpi_command(2), *command], {}),
        "MPI within a node": ([*mpi_command(2), *command], {"LATTICE_MPI_SHARED_MEMORY": "0"}),
        "the cable": (hosts.on_both(names, folder, command), hosts.OVER_TCP),
    }
    found = {name: [] for name in ways}
    for _ in range(arguments.rounds):
        for name, (words, variables) in ways.items():
            output = subprocess.check_output(words, env=launcher_environment() | variables)
            found[name].append(json.loads(output.splitlines()[-1]))
            print(name, found[name][-1], file=sys.stderr)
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
        found = take_turns(arguments, names, folder)
    rows, fastest = [], median(run["seconds"] for run in found["shared memory"])
    for name, runs in found.items():
        rate, seconds, model = (
            median(x[key] for x in runs) for key in ("bandwidth", "seconds", "model")
        )
        cells = seconds, model, f"{model / seconds - 1:+.0%}", f"{fastest / seconds:.0%}"
        rate = None if name == "shared memory" else rate / 1e9  # a mailbox copies nothing
        rows.append((f"{arguments.length}⁴ each, {name}", rate, *cells))
    return publish(HEADER, rows, arguments.write)


if __name__ == "__main__":
    main()
