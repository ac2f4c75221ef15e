"""Time a trajectory of another theory beside a peer's, in CPU seconds on one core.

    python -m benchmarks theory_speed FOLDER NAME (--hirep HMC | --grid HMC | --openqcd QCD1)

`benchmarks/common/peers.py` says what HMC must be. Both codes start from one thermalised 8⁴ field,
repeated above that, with the same terms, steps and tolerance. At 16⁴ a trajectory has only
`--steps` outer steps, of the same size. The codes take turns, and the peer's setting with the least
median counts.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import jobs, openqcd, peers
from benchmarks.common.table import print_table
from benchmarks.speed import medians
from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

HIREP_HEADER = ("theory", "ours, s", "our MVMs", "HiRep, s", "its MVMs", "ratio")
GRID_HEADER = ("theory", "ours, s", "Grid, s", "ratio")
OPENQCD_HEADER = ("theory", "ours, s", "openQCD, s", "ratio")
QCD = "SU(3) 2+1 clover"
TWO_REPRESENTATIONS = "Sp(4) 2 fundamental + 3 antisymmetric"
INNER_STEPS = 2
THERMALISATION = 40
# On 8⁴ sites these steps give |ΔH| below about 1, and a peer built for another theory hundreds.
LARGEST_DELTA_H_A_SITE = 10 / 8**4

CLOVER, ANTISYMMETRIC = {"csw": 1.5}, {"representation": "antisymmetric"}
# The group, β, the outer steps, and the species.
# fmt: off
THEORIES = {
    "Sp(4) fundamental": ("Sp4", 7.2, 10, [{"mass": -0.7}]),
    "Sp(4) antisymmetric": ("Sp4", 7.2, 10, [ANTISYMMETRIC | {"mass": -0.9}]),
    QCD: (
        "SU3", 5.6, 10, [CLOVER | {"mass": -0.2}, CLOVER | {"mass": -0.1, "flavours": 1}]
    ),
    "SU(2) exponential clover": (
        "SU2", 2.2, 5, [CLOVER | {"mass": -0.15, "clover": "exponential"}]
    ),
    "SU(2) one adjoint flavour": (
        "SU2", 2.05, 5, [{"mass": -1.3, "representation": "adjoint", "flavours": 1}]
    ),
    TWO_REPRESENTATIONS: (
        "Sp4", 7.2, 10, [{"mass": -0.6}, ANTISYMMETRIC | {"mass": -0.8, "flavours": 3}]
    ),
}
# fmt: on
THEORIES_OF_PEER = {
    "hirep": [name for name in THEORIES if name != TWO_REPRESENTATIONS],
    "grid": [TWO_REPRESENTATIONS, QCD],
    "openqcd": [QCD],
}


def thermalised_point(folder, name, length, boundary, kept_steps=1):
    group, beta, steps, fermions = THEORIES[name]
    output = folder.resolve() / "".join(filter(str.isalnum, name.lower() + boundary))
    tables = {"lattice": {"group": group, "extents": [8] * 4}, "action": {"beta": beta}}
    tables["action"]["time_boundary"] = boundary
    integrator = {"steps": [steps, INNER_STEPS], "alpha": MINIMUM_NORM_ALPHA}
    tables |= {"fermions": fermions, "integrator": integrator}
    run = {"trajectories": THERMALISATION, "thermalise": THERMALISATION, "output": str(output)}
    settings = from_dict(tables | {"run": run | {"forced_accepts": THERMALISATION}})
    generate(settings)
    keys = {"lattice.extents": [length] * 4, "run.start": str(read_run(output).checkpoint)}
    shorter = {"integrator.tau": kept_steps / steps, "integrator.steps": [kept_steps, INNER_STEPS]}
    return changed(settings, keys | (shorter if length > 8 else {}))


def our_trajectory(settings, number):
    (record,) = jobs.result(jobs.start(jobs.trajectories, settings, numbers=[number]))
    return record


def peer_jobs(arguments, settings, ours):
    """A job for each of the peer's settings. `ours` is the record of one of our trajectories."""
    if arguments.openqcd:
        run = partial(openqcd.trajectory, arguments.openqcd.resolve(), settings, ours)
        return {solver: partial(run, solver) for solver in ("CG", "SAP")}
    if arguments.grid:
        if arguments.name == QCD:  # see peers.py
            settings = changed(settings, {"action.even_odd": False})
            ours = our_trajectory(changed(settings, {"integrator.tau": 1e-6}), 1)
        run = partial(peers.grid_trajectory, arguments.grid.resolve(), settings, ours)
        flags = [f"--{flag}" for flag in arguments.grid_flags]
        return {precision: partial(run, precision, flags) for precision in arguments.precision}
    run = partial(peers.hirep_trajectory, [arguments.hirep.resolve()], settings)
    return {f"mre_past = {history}": partial(run, history) for history in arguments.mre_past}


def row(arguments, length):
    is_periodic = arguments.hirep and THEORIES[arguments.name][0] == "SU3"  # see peers.py
    boundary = "periodic" if is_periodic else "antiperiodic"
    settings = thermalised_point(
        arguments.folder, arguments.name, length, boundary, arguments.steps
    )
    ours, theirs = [our_trajectory(settings, 1)], {}
    peer = peer_jobs(arguments, settings, ours[0])
    for _ in range(arguments.rounds):
        for setting, job in peer.items():
            run = job()
            if not abs(run["delta_h"]) < LARGEST_DELTA_H_A_SITE * length**4:
                sys.exit(f"The peer's ΔH is {run['delta_h']:g}. Is it built for {arguments.name}?")
            theirs.setdefault(setting, []).append(run)
            ours.append(our_trajectory(settings, len(ours) + 1))
            print(f"{setting}: {run}; ours {ours[-1]['cpu_seconds']:.3g} s")
    best = min(theirs.values(), key=lambda runs: median(run["seconds"] for run in runs))
    seconds, mvm = medians(ours, "cpu_seconds")
    label = f"{arguments.name}, {length}⁴" + (f", τ = {settings.integrator.tau:g}" * (length > 8))
    if not arguments.hirep:
        its_seconds = median(run["seconds"] for run in best)
        return label, seconds, its_seconds, its_seconds / seconds
    its_seconds, its_mvm = medians(best, "seconds")
    return label, seconds, mvm, its_seconds, its_mvm, its_seconds / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add, peer = parser.add_argument, parser.add_mutually_exclusive_group(required=True)
    add("folder", type=Path, help="keeps the thermalised fields")
    add("name", choices=THEORIES)
    peer.add_argument("--hirep", type=Path, help="HiRep's hmc, built without MPI")
    peer.add_argument("--grid", type=Path, help="Grid's program for the theory")
    peer.add_argument("--openqcd", type=Path, help="openQCD's qcd1, built for the one length")
    add("--mre-past", type=int, nargs="+", default=[0, 5], help="HiRep's settings to try")
    add("--precision", nargs="+", default=["double", "mixed"], help="Grid's settings to try")
    add("--grid-flags", nargs="+", default=[], help="Grid's own, without their dashes")
    add("--steps", type=int, default=1, help="the outer steps of a trajectory above 8⁴")
    add("--lengths", type=int, nargs="+", default=[8, 16])
    add("--rounds", type=int, default=3, help="repeats of each timing; the median counts")
    arguments = parser.parse_args()
    for code, names in THEORIES_OF_PEER.items():
        if getattr(arguments, code) and arguments.name not in names:
            parser.error(f"--{code} times only: {'; '.join(names)}")
    header = HIREP_HEADER if arguments.hirep else GRID_HEADER if arguments.grid else OPENQCD_HEADER
    for length in arguments.lengths:
        print_table(header, [row(arguments, length)])
