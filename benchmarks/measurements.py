"""Time the measurements at the standard point, in CPU seconds on one core.

With HiRep's `WF_measure` and `measure_spectrum`, built for SU(2) with antiperiodic time: the flow
and a point propagator in both codes, on one field. With --share: the default measurements beside
the trajectories between them, at the tuned steps.
"""

import re
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.common import peers, standard
from benchmarks.common.table import print_table
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.formats import start_links, write_links

TUNED_STEPS = [4, 1, 2]
FLOW_STEP, FLOW_STEPS = 1 / 16, 20  # a step that is rounded makes HiRep take one more
NOTHING = {"measure.flow_time": 0, "measure.mesons": False, "measure.eigenvalues": False}


def cpu_seconds(job):
    before = time.process_time()
    result = job()
    return time.process_time() - before, result


def ours(simulation, keys, rounds):
    """Seconds for a whole record, set-up included and compilation not; and the record."""
    measurer = Measurer(simulation.gauge, changed(simulation.settings, keys))
    timed = [cpu_seconds(lambda: measurer.measure(1)) for _ in range(rounds + 1)]
    return median(seconds for seconds, _ in timed[1:]), timed[0][1]


def hirep(executable, simulation, keys, idle_keys):
    """Seconds beyond those of a run with `idle_keys`, which only reads the field; and the log."""
    common = {"N_REP": 1, "rlx_level": 1, "rlx_seed": 1, "rlx_start": "new", "rlx_state": "rlx"}
    for axis, extent in zip("TXYZ", simulation.grid.extents, strict=True):
        common |= {f"GLB_{axis}": extent, f"NP_{axis}": 1}
    common |= {"WF:configlist": "list", "mes:configlist": "list"}
    with tempfile.TemporaryDirectory() as name:
        folder, links = Path(name), simulation.get_links()
        # HiRep aa1b077 applies the boundary sign twice as it reads SU(2); a third restores it.
        links[-1, :, :, :, 0] *= -1
        (folder / "list").write_text(f"{peers.FIELD}\n")

        def run(stated):
            write_links(folder / peers.FIELD, links, simulation.grid, "hirep", overwrite=True)
            (folder / "in").write_text(peers.lines(common | stated))
            (folder / "out_0").unlink(missing_ok=True)
            _, seconds = peers.call([executable.resolve(), "-i", "in", "-o", "out"], folder)
            return seconds, (folder / "out_0").read_text()

        idle_seconds, _ = run(keys | idle_keys)
        seconds, log = run(keys)
    return seconds - idle_seconds, log


def flow_rows(executable, simulation, rounds):
    end = FLOW_STEP * FLOW_STEPS
    keys = {"measure.flow_time": end, "measure.flow_step": FLOW_STEP}
    seconds, record = ours(simulation, NOTHING | keys, rounds)
    for label, reports in (("after each", FLOW_STEPS), ("in HiRep only at the end", 1)):
        keys = {"WF:integrator": 1, "WF:tmax": end, "WF:eps": FLOW_STEP, "WF:nmeas": reports}
        theirs, log = hirep(executable, simulation, keys | {"WF:delta": 1}, {"WF:tmax": 0})
        energy = float(re.findall(r"Esym,TC\) = (.*)", log)[-1].split()[3])
        difference = abs(record["flow/e_clover"][-1] / energy - 1)
        title = f"flow, {FLOW_STEPS} steps of {FLOW_STEP}; E and Q {label}"
        yield title, seconds, theirs, theirs / seconds, f"{difference:.0e}"


def propagator_rows(executable, simulation, rounds):
    settings = simulation.settings
    keys = {"measure.mesons": True, "measure.source": "origin"}
    seconds, record = ours(simulation, NOTHING | keys, rounds)
    keys = {"mes:masses": settings.action.mass, "mes:precision": settings.solver.tolerance}
    keys |= {"mes:use_input_mass": 1, "mes:momentum": 0, "mes:def_point": 1}
    theirs, log = hirep(executable, simulation, keys, {"mes:def_point": 0})
    g5 = np.array(re.search(r"DEFAULT_POINT TRIPLET g5= (.*)", log)[1].split(), dtype=float)
    c_pp = g5 * np.prod(settings.lattice.extents[1:])
    difference = np.abs(record["fermions/0/c_pp"] / c_pp - 1).max()
    yield "point propagator and mesons", seconds, theirs, theirs / seconds, f"{difference:.0e}"


def share_rows(simulation, rounds):
    """The first interval warms up, and takes the field away from a repeated 8⁴."""
    every, chain, measuring = MeasureSettings.every, [], []
    measurer = Measurer(simulation.gauge, simulation.settings)
    for number in range(1, (rounds + 1) * every + 1):
        chain.append(cpu_seconds(lambda n=number: simulation.trajectory(n))[0])
        if number % every == 0:
            measuring.append(cpu_seconds(lambda n=number: measurer.measure(n))[0])
    interval, whole = sum(chain[every:]) / rounds, np.mean(measuring[1:])
    parts = {
        "flow": {"measure.flow_time": MeasureSettings.flow_time},
        "mesons": {"measure.mesons": True},
        "eigenvalues": {"measure.eigenvalues": True},
    }
    least, _ = ours(simulation, NOTHING, 1)
    seconds = {name: ours(simulation, NOTHING | keys, 1)[0] - least for name, keys in parts.items()}
    seconds = {f"{every} trajectories": interval, "one measurement": whole} | {
        f"its {name}": part for name, part in (seconds | {"loops and set-up": least}).items()
    }
    return [(name, part, f"{part / (interval + whole):.1%}") for name, part in seconds.items()]


def main():
    parser = standard.parser_for(__doc__)
    parser.add_argument("--length", type=int, default=16, help="of the lattice (default: 16)")
    parser.add_argument("--hirep-flow", type=Path, metavar="WF_MEASURE")
    parser.add_argument("--hirep-spectrum", type=Path, metavar="MEASURE_SPECTRUM")
    parser.add_argument("--share", action="store_true", help="time the defaults within a run")
    arguments = parser.parse_args()
    settings = standard.thermalised_point(arguments, arguments.length)
    settings = changed(settings, {"integrator.steps": TUNED_STEPS})
    grid = ProcessGrid(settings.lattice.extents)
    simulation = Simulation(settings, grid)
    simulation.start(start_links(settings, grid))
    if arguments.share:
        rows = share_rows(simulation, arguments.rounds)
        print_table(("part of a run", "seconds", "share"), rows)
    rows = []
    if arguments.hirep_flow:
        rows += flow_rows(arguments.hirep_flow, simulation, arguments.rounds)
    if arguments.hirep_spectrum:
        rows += propagator_rows(arguments.hirep_spectrum, simulation, arguments.rounds)
    if rows:
        header = ("measurement", "ours, s", "HiRep, s", "ratio", "relative difference")
        print_table(header, rows)
