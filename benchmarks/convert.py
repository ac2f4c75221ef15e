"""Time `lattice-mpi convert` against copying a field and computing its plaquette.

The copy is flushed to the disk, as `convert` flushes. There are two baselines for the plaquette:
`lattice-mpi info`, which reads and verifies the file, and the bare arithmetic on links in memory.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the commands; more would slow the baseline down

import numpy as np

from benchmarks.table import markdown
from lattice_mpi.storage.formats.encoding import reunitarise
from lattice_mpi.storage.formats.observables import plaquette
from lattice_mpi.storage.formats.partition import Partition
from lattice_mpi.storage.formats.writing import write_field

ROUTES = {
    2: [("hirep", "nersc"), ("nersc", "ildg"), ("ildg", "hdf5"), ("hdf5", "hirep")],
    3: [("openqcd", "nersc"), ("nersc", "ildg"), ("ildg", "hdf5"), ("hdf5", "openqcd")],
}


def seconds(job, *arguments):
    start = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - start


def command(*words):
    subprocess.run([sys.executable, "-m", "lattice_mpi", *words], check=True, capture_output=True)


def copy(source, target):
    shutil.copyfile(source, target)
    with target.open("rb") as file:
        os.fsync(file.fileno())
    target.unlink()


def random_field(length, colours):
    noise = np.random.default_rng(1).normal(size=(length**2, 4, colours, 2 * colours))
    plane = reunitarise(reunitarise(noise.view(complex)))
    return plane[np.random.default_rng(2).integers(len(plane), size=(length,) * 4)]


def rows(folder, length, colours):
    links, whole = random_field(length, colours), Partition.whole((length,) * 4)
    routes = ROUTES[colours]
    write_field(folder / routes[0][0], links, whole, routes[0][0])
    for source, target in routes:
        copying = seconds(copy, folder / source, folder / "copy")
        inspecting = seconds(command, "info", folder / source)
        arithmetic = seconds(plaquette, links, whole)
        files = (folder / source, folder / target)
        converting = seconds(command, "convert", *files, "--format", target, "--overwrite")
        ratios = (converting / (copying + other) for other in (inspecting, arithmetic))
        yield f"SU({colours})", f"{source} → {target}", converting, copying, inspecting, *ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=32)
    parser.add_argument("--colours", type=int, nargs="+", choices=ROUTES, default=list(ROUTES))
    arguments = parser.parse_args()
    table = []
    for colours in arguments.colours:
        with tempfile.TemporaryDirectory() as folder:
            table += rows(Path(folder), arguments.length, colours)
    times = ["`convert`, s", "copy, s", "`info`, s"]
    ratios = ["over copy + `info`", "over copy + bare plaquette"]
    print(markdown(["group", "route", *times, *ratios], table))


if __name__ == "__main__":
    main()
