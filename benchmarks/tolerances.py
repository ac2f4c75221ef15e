"""What the choice of each force's tolerance gains, and that it leaves the ensemble alone.

    python -m benchmarks tolerances FOLDER --start FIELD [--theories su2 rhmc] [--cost mvm]

FIELD is a thermalised 8⁴ field of SU(2) at β = 2.2, m0 = -0.72. For each theory, the choice is
made on one field. Two chains go on from there, with it and without, and both go forwards and back
on every fifth field. `--from-zero` instead measures the share of the forces' errors that a round
trip shows from zero guesses, where exact arithmetic would show none.

Use one rank: the seconds are CPU time.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

from benchmarks.common.table import print_table
from lattice_mpi.hmc.checks import round_trip
from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.hmc.tolerance_trials import ToleranceTrials
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import ForceSolver
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.settings.tolerance import energy_limit
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.storage.formats import read_links
from lattice_mpi.storage.reader import read_run
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.workflows.autotune.tolerance_choice import choose_tolerances
from lattice_mpi.workflows.autotune.tolerance_scaling import LOOSE
from lattice_mpi.workflows.production.run import generate

SU2 = {
    "lattice.extents": [8] * 4,
    "action": {"beta": 2.2, "mass": -0.72, "mu": 0.35},
    "integrator.steps": [2, 1, 2],
    "solver.method": "bicgstab",
}
RHMC = {
    "lattice.extents": [4] * 4,
    "action": {"beta": 2.2, "mass": -0.6, "mu": 0.35, "flavours": 3},
    "integrator": {"steps": [3, 3], "levels": [0, 0, 0, 1]},
}
ADJOINT = {
    "lattice.extents": [4] * 4,
    "action": {"beta": 2.05, "mass": -1.3, "flavours": 1, "representation": "adjoint"},
    "integrator.steps": [4, 2],
}
# Each one's tables, and its trajectories of thermalisation.
THEORIES = {
    "su2": (SU2, 10),
    "rhmc": (RHMC, 60),
    "adjoint": (ADJOINT, 60),
}
CHECK_EVERY = 5
HEADER = [
    "theory, tolerances",
    "⟨exp(-ΔH)⟩",
    "plaquette",
    "acceptance",
    "gain in MVMs",
    "in seconds",
]
HEADER += ["rms change of ΔH", "rms |δH|", "largest", "over the limit"]


def thermalised(settings, count, folder, start):
    keys = {"run.output": str(folder), "run.trajectories": count, "run.thermalise": count}
    if settings.lattice.extents == (8,) * 4:
        keys["run.start"] = str(start)
    return read_run(generate(changed(settings, keys))["output"]).checkpoint


def started(settings, grid, field):
    simulation = Simulation(settings, grid)
    simulation.set_links(read_links(field, grid, settings.lattice.gauge_group))
    return simulation


def timed(simulation, number):
    start = time.process_time()
    return simulation.trajectory(number).row | {"seconds": time.process_time() - start}


def chain(settings, other, grid, field, trajectories):
    """A chain's row of the table. It is held against `other` on its own fields and noise."""
    simulation, twin = started(settings, grid, field), started(other, grid, field)
    rows, beside, errors = [], [], []
    for number in range(1, trajectories + 1):
        if number % CHECK_EVERY == 0:
            errors.append(round_trip(simulation.system, settings.integrator, number).energy.value)
            twin.set_links(simulation.get_links())
            twin.state = dict(simulation.state)
            beside.append(timed(twin, number))
        rows.append(timed(simulation, number))

    def column(rows, key):
        return np.array([row[key] for row in rows])

    delta_h, same, errors = (
        column(rows, "delta_h"),
        rows[CHECK_EVERY - 1 :: CHECK_EVERY],
        np.array(errors),
    )
    series = [np.exp(-delta_h), column(rows, "plaquette"), acceptance_probabilities(delta_h)]
    series += [column(beside, unit) / column(same, unit) for unit in ("mvm", "seconds")]
    shift = rms(column(beside, "delta_h") - column(same, "delta_h"))
    over = f"{np.sum(errors > energy_limit(grid.volume))} of {errors.size}"
    return [*(str(mean(x)) for x in series), shift, rms(errors), float(errors.max()), over]


def from_zero(settings, grid, field, trajectories):
    """For each method: the rms and the largest |δπ|, and the rms of |δπ| / (τ |δF| √(2/N))."""
    simulation, found = started(settings, grid, field), {"bicgstab": [], "cg": []}
    counts = dict(zip(settings.action.forces, force_evaluations(settings.integrator), strict=True))
    names = [term.name for term in simulation.system.solving]
    for number in range(1, trajectories + 1):
        simulation.trajectory(number)
        trials = ToleranceTrials(simulation, lambda: None)
        for method, rows in found.items():
            tight, loose = (
                tuple((name, ForceSolver(method, tolerance, 0)) for name in names)
                for tolerance in (1e-14, LOOSE)
            )
            seen = trials.compare(tight, loose)
            all_new = np.sqrt(sum(2 * x.error**2 / counts[name] for name, x in seen.items()))
            error = trials.round_trip(loose, number).momentum_error
            rows.append([error, error / (settings.integrator.tau * all_new)])
    for method, rows in found.items():
        errors, shares = np.array(rows).T
        yield method, rms(errors), float(errors.max()), rms(shares)


def rms(numbers):
    return float(np.sqrt(np.mean(numbers**2)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--start", type=Path, required=True)
    parser.add_argument("--theories", nargs="*", choices=THEORIES, default=list(THEORIES))
    parser.add_argument("--cost", choices=("mvm", "seconds"), default="mvm")
    parser.add_argument("--trajectories", type=int, default=400, help="0 only chooses")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--from-zero", action="store_true")
    arguments = parser.parse_args()
    table = []
    for name in arguments.theories:
        tables, count = THEORIES[name]
        settings = from_dict(tables)
        field = thermalised(settings, count, arguments.folder.resolve() / name, arguments.start)
        settings = changed(settings, {"run.seed": arguments.seed})
        grid = ProcessGrid(settings.lattice.extents)
        if arguments.from_zero:
            rows = from_zero(settings, grid, field, arguments.trajectories)
            print_table([name, "rms |δπ|", "largest", "share that is new"], rows)
            continue
        choice = choose_tolerances(settings, grid, 1, field, arguments.cost)
        print(name, json.dumps(choice.as_json()), flush=True)
        chosen = changed(settings, choice.changes(settings.action))
        if count := arguments.trajectories:
            table.append([f"{name}, [solver]", *chain(settings, chosen, grid, field, count)])
            table.append([f"{name}, chosen", *chain(chosen, settings, grid, field, count)])
    if table:
        print_table(HEADER, table)
