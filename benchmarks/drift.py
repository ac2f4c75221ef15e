"""How often the test for drift raises a false alarm, and how often it finds a real drift.

    python -m benchmarks drift [--samples 2000] [--stationary RUN...] [--thermalising RUN...]

Windows of the runs' plaquettes count as real cases: after `run.thermalise` for the stationary ones,
and from the first trajectories for the others.
"""

import argparse
import csv
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.common.table import markdown
from lattice_mpi import load_run
from lattice_mpi.statistics.drift import drifts

SCANS = Path(__file__).parents[1] / "tests/data/scans"
ROWS = np.arange(120)
DRIFTS = {
    "5 exp(-t/5)": 5 * np.exp(-ROWS / 5),
    "10 exp(-t/5)": 10 * np.exp(-ROWS / 5),
    "4 exp(-t/20)": 4 * np.exp(-ROWS / 20),
    "8 exp(-t/20)": 8 * np.exp(-ROWS / 20),
    "a line that rises by 3": 3 * ROWS / ROWS.size,
    "a line that rises by 6": 6 * ROWS / ROWS.size,
}


def row(name, histories):
    return name, len(histories), f"{np.mean(list(map(drifts, histories))):.1%}"


def noise(random, samples, size, time):
    """AR(1) series of unit variance, with this integrated autocorrelation time."""
    rho = (2 * time - 1) / (2 * time + 1)
    fresh = random.standard_normal((samples, size + 1))
    fresh[:, 1:] *= math.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], fresh)[:, 1:]


def windows(histories, size):
    return [x[start : start + size] for x in histories for start in range(0, len(x) - size + 1, 10)]


def scanned(name):
    runs = defaultdict(list)
    with (SCANS / name).open() as file:
        for line in csv.DictReader(file):
            runs[line["mass"], line["mu"]].append(float(line["plaquette"]))
    return list(map(np.array, runs.values()))


def rows(samples, stationary, thermalising):
    random = np.random.default_rng(2)
    for size, time in [(20, 6), (40, 6), (120, 0.5), (120, 6), (120, 12), (120, 24), (1000, 50)]:
        yield row(f"none; {size} rows, τ = {time}", noise(random, samples, size, time))
    two = noise(random, samples, 120, 1.5) + noise(random, samples, 120, 15)
    yield row("none; 120 rows, τ = 1.5 and 15", two)
    real = scanned("scan_4.csv") + scanned("scan_8.csv")
    real += [load_run(folder).columns["plaquette"] for folder in stationary]
    for size in 40, 100, 150:
        yield row(f"none; {size} real rows", windows(real, size))
    for name, drift in DRIFTS.items():
        yield row(name, noise(random, samples // 4, ROWS.size, 6) + drift)
    real = [load_run(folder, thermalised=False).columns["plaquette"] for folder in thermalising]
    for first in (0, 5, 10, 20) if real else ():
        yield row(f"real, from row {first}", [x[first : first + 100] for x in real])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--stationary", type=Path, nargs="*", default=[])
    parser.add_argument("--thermalising", type=Path, nargs="*", default=[])
    arguments = parser.parse_args()
    header = "drift", "cases", "found"
    print(markdown(header, list(rows(**vars(arguments)))))
