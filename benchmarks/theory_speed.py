"""Time a trajectory of another theory beside HiRep's, in CPU seconds on one core.

    python -m benchmarks.theory_speed FOLDER NAME --hirep HMC [--lengths 8 16]

HMC is HiRep's program, built for that theory with UPDATE_EO and antiperiodic time. Both codes start
from one thermalised 8⁴ field, repeated above that, with the same terms, steps and tolerance. At 16⁴
a trajectory is one outer step, of the same size.
"""

import argparse
from pathlib import Path

from benchmarks import jobs, peers
from benchmarks.speed import TRAJECTORY_HEADER, medians
from benchmarks.table import publish
from lattice_mpi.settings.model import HIREP_ALPHA
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

STEPS = [5, 2]
THERMALISATION = 40
CLOVER = {"csw": 1.5}
THEORIES = {
    "Sp(4) fundamental": ("Sp4", 7.2, [{"mass": -0.7}]),
    "Sp(4) antisymmetric": ("Sp4", 7.2, [{"mass": -0.9, "representation": "antisymmetric"}]),
    "SU(3) 2+1 clover": (
        "SU3",
        5.6,
        [CLOVER | {"mass": -0.2}, CLOVER | {"mass": -0.1, "flavours": 1}],
    ),
    "SU(2) exponential clover": ("SU2", 2.2, [CLOVER | {"mass": -0.15, "clover": "exponential"}]),
    "SU(2) one adjoint flavour": (
        "SU2",
        2.05,
        [{"mass": -1.3, "representation": "adjoint", "flavours": 1}],
    ),
}


def thermalised_point(folder, name, length):
    group, beta, fermions = THEORIES[name]
    output = folder.resolve() / "".join(filter(str.isalnum, name.lower()))
    tables = {"lattice": {"group": group, "extents": [8] * 4}, "action": {"beta": beta}}
    tables |= {"fermions": fermions, "integrator": {"steps": STEPS, "alpha": HIREP_ALPHA}}
    run = {"trajectories": THERMALISATION, "thermalise": THERMALISATION, "output": str(output)}
    settings = from_dict(tables | {"run": run | {"forced_accepts": THERMALISATION}})
    generate(settings)
    keys = {"lattice.extents": [length] * 4, "run.start": str(read_run(output).checkpoint)}
    shorter = {"integrator.tau": 1 / STEPS[0], "integrator.steps": [1, *STEPS[1:]]}
    return changed(settings, keys | (shorter if length > 8 else {}))


def row(arguments, length):
    settings = thermalised_point(arguments.folder, arguments.name, length)

    def our_turn(number):
        return jobs.result(jobs.start(jobs.trajectories, settings, numbers=[number]))

    ours, theirs = our_turn(1), []
    for history in arguments.mre_past if length == 8 else arguments.mre_past[-1:]:
        run = peers.hirep_trajectory([arguments.hirep.resolve()], settings, history)
        print(f"HiRep with mre_past = {history}: {run}")
        theirs.append(run)
        ours += our_turn(len(ours) + 1)
    seconds, mvm = medians(ours, "cpu_seconds")
    best = min(theirs, key=lambda run: run["seconds"])
    label = f"{arguments.name}, {length}⁴" + (f", τ = {settings.integrator.tau:g}" * (length > 8))
    return label, seconds, mvm, best["seconds"], best["mvm"], best["seconds"] / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("folder", type=Path, help="keeps the thermalised fields")
    add("name", choices=THEORIES)
    add("--hirep", type=Path, required=True, help="HiRep's hmc, built without MPI")
    add(
        "--mre-past",
        type=int,
        nargs="+",
        default=[0, 5],
        help="the fastest counts; at 16⁴, the last",
    )
    add("--lengths", type=int, nargs="+", default=[8, 16])
    add("--write", type=Path, metavar="PAGE.md", help="also update this page's table")
    arguments = parser.parse_args()
    for length in arguments.lengths:
        publish(TRAJECTORY_HEADER, [row(arguments, length)], arguments.write)


if __name__ == "__main__":
    main()
