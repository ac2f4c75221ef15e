"""Time openQCD 2.4, through executables that the user has built for one rank of the whole lattice.

Time is periodic for the links and antiperiodic for the quarks, as in our runs.
"""

import re
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common.peers import call, force_poles
from lattice_mpi.interop.openqcd.input import TIME_UNIT
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.formats import read_links, write_links

NAME = "run"
BLOCK = "4 4 4 4"
# The values of its own examples.
GCR = {"nkv": 16, "isolv": 1, "nmr": 4, "ncy": 5, "nmx": 2000, "istop": 0}
SOLVERS = {"SAP": {"solver": "SAP_GCR"} | GCR, "deflated": {"solver": "DFL_SAP_GCR"} | GCR}
SOLVERS["CG"] = {"solver": "CGNE"}
COMMON = {
    "Run name": {"name": NAME},
    "Random number generator": {"level": 0, "seed": 1},
    "Boundary conditions": {"type": 3, "theta": "0 0 0"},
    "SAP": {"bs": BLOCK},
    "Deflation projection": {"nkv": 16, "nmx": 64, "res": 1e-2, "nmx_gcr": 24, "res_gcr": 1e-2},
}


def kappa(species):
    return 1 / (8 + 2 * species.mass)


def deflation(species, vectors, passes):
    generation = {"kappa": kappa(species), "mu": 0.001, "ninv": passes, "nmr": 4, "ncy": 4}
    return {
        "Deflation subspace": {"bs": BLOCK, "Ns": vectors},
        "Deflation subspace generation": generation,
    }


@contextmanager
def folder_with_field(settings):
    grid = ProcessGrid(settings.lattice.extents)
    with tempfile.TemporaryDirectory() as name:
        links = read_links(settings.run.start, grid, settings.lattice.gauge_group)
        write_links(Path(name, f"{NAME}n1"), links, grid, "openqcd")
        yield Path(name)


def run(executable, folder, sections, *flags):
    """Its log, and its CPU seconds."""
    for old in folder.glob(f"{NAME}.*"):
        old.unlink()
    (folder / "in").write_text(
        "".join(
            f"[{title}]\n" + "".join(f"{key} {value}\n" for key, value in keys.items()) + "\n"
            for title, keys in (COMMON | sections).items()
        )
    )
    _, seconds = call(["env", "OMP_NUM_THREADS=1", executable, "-i", "in", *flags], folder)
    return next(folder.glob(f"{NAME}*.log")).read_text(), seconds


def solve_seconds(ms4, settings, solver, residual, subspace):
    """Those of one solve to this |r|/|b| on a wall source, and of the set-up.

    `subspace` has the deflation's vectors and passes of inverse iteration.
    """
    (species,) = settings.fermions
    sections = deflation(species, *subspace) | {
        "Log directory": {"log_dir": "."},
        "Configurations": {"type": "e", "cnfg_dir": ".", "first": 1, "last": 1, "step": 1},
        "Propagators": {"types": "e", "cnfg_dir": "."},
        "Dirac operator": {"kappa": kappa(species), "mu": 0, "isw": 0, "csw": species.csw},
        "Source fields": {"x0": 1, "nsrc": 1},
    }

    def timed(solver, residual):
        log, total = run(ms4, folder, sections | {"Solver 0": SOLVERS[solver] | {"res": residual}})
        solve = float(re.search(r"solved in (\S+) sec", log)[1])
        return solve, total - solve

    with folder_with_field(settings) as folder:
        solve, rest = timed(solver, residual)
        return solve, 0.0 if solver == "SAP" else rest - timed("SAP", 0.5)[1]


def _integrator(settings):
    """The gauge force on the inner level, and both species' on the outer one."""
    integrator, sections = settings.integrator, {}
    for level, forces in enumerate(("0", "1 2")):
        own = {"lambda": integrator.alpha[-1 - level], "nstep": integrator.steps[-1 - level]}
        sections[f"Level {level}"] = {"integrator": "OMF2"} | own | {"forces": forces}
    terms = {"actions": "0 1 2", "npf": 2, "mu": 0.0}
    return sections | {"HMC parameters": terms | {"nlv": 2, "tau": integrator.tau / TIME_UNIT}}


def trajectory(qcd1, settings, ours, solver):
    """CPU seconds of one trajectory of 2+1 clover flavours, with this solver for the pair.

    `ours` is the record of one of our trajectories. openQCD gets its spectral range, and as few
    poles as our force has, for its action too. Its forces start from four past solutions.
    """
    light, strange = settings.fermions
    low, high, poles = force_poles(settings, ours)
    ends = " ".join(str(x**0.5 / strange.diagonal) for x in (low, high))  # of its |Q|
    stop = {"nmx": 2000, "istop": 0, "res": settings.solver.tolerance**0.5}
    pair, rational = {"ipf": 0, "im0": 0, "imu": 0}, {"ipf": 1, "im0": 1}
    couplings = {"beta": settings.action.beta, "c0": 1.0, "isw": 0, "csw": light.csw}
    sections = _integrator(settings) | {
        "Log and data directories": {"log_dir": ".", "dat_dir": "."},
        "Initial configuration": {"type": "e", "cnfg_dir": "."},
        "Configurations": {"types": "e", "cnfg_dir": "out"},
        "Lattice parameters": couplings | {"kappa": f"{kappa(light)} {kappa(strange)}"},
        "MD trajectories": {"nth": 0} | dict.fromkeys(("ntr", "dtr_log", "dtr_cnfg"), 1),
        "Rational 0": {"degree": poles, "range": ends},
        "Action 0": {"action": "ACG"},
        "Action 1": {"action": "ACF_TM1_EO_SDET"} | pair | {"isp": 0},
        "Action 2": {"action": "ACF_RAT_SDET"}
        | rational
        | {"irat": f"0 0 {poles - 1}", "isp": "1 1"},
        "Force 0": {"force": "FRG"},
        "Force 1": {"force": "FRF_TM1_EO_SDET", "isp": 0, "ncr": 4},
        "Force 2": {"force": "FRF_RAT_SDET", "isp": 1},
        "Solver 0": SOLVERS[solver] | stop,
        "Solver 1": {"solver": "MSCG"} | stop,
    }
    with folder_with_field(settings) as folder:
        (folder / "out").mkdir()
        start = time.perf_counter()
        log, cpu_seconds = run(qcd1, folder, sections, "-c", f"{NAME}n1", "-noms")
        busy = cpu_seconds / (time.perf_counter() - start)  # its log has only the wall clock
    return {
        "seconds": busy * float(re.search(r"Time per trajectory = (\S+)", log)[1]),
        "delta_h": float(re.search(r"dH = (\S+),", log)[1]),
    }
