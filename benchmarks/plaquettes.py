"""Plaquettes of many theories, against other codes' and published ones.

    python -m benchmarks plaquettes FOLDER [NAME...] [--set KEY=VALUE]...

Without names it runs them all, which takes hours; `--list` shows them. Runs are kept under FOLDER,
and the same command resumes them; `--set run.trajectories=N` makes them longer. It prints a table,
and fails if a figure lies more than three standard errors from its reference, or if our error is
more than twice the reference's.
"""

import argparse
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common.table import markdown
from lattice_mpi.settings.reader import parse_overrides
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.statistics.estimates import Estimate, mean
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

MOST_STANDARD_ERRORS = 3
MOST_ERROR_RATIO = 2

HIREP = "HiRep, claudiopica/HiRep at aa1b077"
HIREP_SP = "HiRep, sa2c/HiRep at 6c436a2"
HIREP_STOUT = "claudiopica/HiRep at 57bac424, Doc/stout.tex"
TMLQCD = "etmc/tmLQCD at cfc9c118, doc/sample-input"
OPENQCD = "openQCD 2.4.2, 400 configurations"
GRID = "Grid, nickforce989/grid_sp2n_antisymmetric_2023; working files, good to about 1e-3"
TELOS = "the TELOS collaboration, on 48×20³"

SMEARED = "fermions/0/smeared_plaquette"
LOOPS_ALONE = {"every": 1, "flow_time": 0, "mesons": False, "eigenvalues": False}


@dataclass(frozen=True)
class Theory:
    """A run file's tables, and what others found: by column, or by measurement's name."""

    tables: dict
    reference: dict[str, Estimate]
    source: str
    same_lattice: bool = True  # if not, the figures are shown without a verdict


def tables(group, extents, action, fermions, steps, trajectories, thermalise=50, **others):
    found = {
        "lattice": {"group": group, "extents": extents},
        "action": action,
        "integrator": {"steps": steps},
        "run": {
            "trajectories": trajectories,
            "thermalise": thermalise,
            "blocks_every": 0,
            "save_every": 0,
            "seed": 1,
        },
    }
    # From a hot start, ΔH is large until the links have settled.
    found["run"]["forced_accepts"] = 10 if thermalise <= 50 else 40
    return found | ({"fermions": fermions} if fermions else {}) | others


def plaquette(value, error):
    return {"plaquette": Estimate(value, error)}


def pure_sp4(beta, steps, trajectories, reference):
    run = tables("Sp4", EIGHT, {"beta": beta}, [], [steps], trajectories, thermalise=200)
    return Theory(run, reference, GRID)


def quenched(group, action, source, reference):
    return Theory(tables(group, FOUR, action, [], [8], 4050), reference, source)


def su2_stout(extents, species, steps, trajectories, reference, smeared):
    fermions = [{"mass": 0.0, "stout": {"rho": 0.15, "steps": 1}} | species]
    run = tables("SU2", extents, {"beta": 3.0}, fermions, steps, trajectories, 100)
    return Theory(run | {"measure": LOOPS_ALONE}, reference | {SMEARED: smeared}, HIREP_STOUT)


def twisted_with_doublet(trajectories, reference, source, **clover):
    """tmLQCD's samples `ndrat` and `ndcloverrat`."""
    scale, kappa = 1 / (2 * 0.17), {"kappa": 0.17}
    doublet = kappa | {"twisted_mass": 0.1105 * scale, "epsilon": 0.0935 * scale} | clover
    fermions, action = [kappa | {"twisted_mass": 0.01 * scale}, doublet], {"beta": 3.3}
    run = tables("SU3", FOUR, action | {"gauge": "symanzik"}, fermions, [6, 2], trajectories, 100)
    return Theory(run | {"measure": LOOPS_ALONE}, reference, source)


# In space on the slices 0 to 3, then between t and t + 1. Each is the mean with its mirror image.
BY_SLICE = {
    f"slices/{kind}_plaquette {time}": Estimate(*found)
    for kind, values in {
        "spatial": [(0.29607, 87e-5), (0.53473, 101e-5), (0.57173, 94e-5), (0.57895, 92e-5)],
        "temporal": [(0.48302, 84e-5), (0.56064, 84e-5), (0.57687, 92e-5), (0.57815, 134e-5)],
    }.items()
    for time, found in enumerate(values)
}
FOUR, EIGHT, LONG = [4] * 4, [8] * 4, [16, 8, 8, 8]
ANTISYMMETRIC = {"representation": "antisymmetric", "flavours": 3}

# fmt: off
THEORIES = {
    "su2_clover": Theory(
        tables("SU2", FOUR, {"beta": 1.7}, [{"mass": -0.2, "csw": 1.4}], [4, 2], 3050),
        plaquette(0.43939, 0.00055), HIREP,
    ),
    "su2_expclover_lw": Theory(
        tables("SU2", FOUR, {"beta": 1.25, "gauge": "symanzik"},
               [{"mass": -0.3, "csw": 1.3, "clover": "exponential"}], [4, 2], 2150),
        plaquette(0.47749, 0.00067), HIREP,
    ),
    "su2_adjoint": Theory(
        tables("SU2", FOUR, {"beta": 1.7},
               [{"representation": "adjoint", "flavours": 1, "mass": -1.0}], [4, 2], 3050),
        plaquette(0.42274, 0.00048), HIREP,
    ),
    "su3_2+1": Theory(
        tables("SU3", FOUR, {"beta": 4.7},
               [{"mass": -0.9}, {"flavours": 1, "mass": -0.7}], [4, 2], 1550),
        plaquette(0.38553, 0.00062), HIREP,
    ),
    "sp4_2f": Theory(
        tables("Sp4", FOUR, {"beta": 5.8}, [{"mass": -0.95}], [4, 2], 1550),
        plaquette(0.39707, 0.00046), HIREP_SP,
    ),
    "sp4_2f3as": Theory(
        tables("Sp4", FOUR, {"beta": 5.6},
               [ANTISYMMETRIC | {"mass": -0.8}, {"mass": -0.8}], [4, 2], 950),
        plaquette(0.39271, 0.00051), f"{HIREP_SP}, two builds joined",
    ),
    # The same couplings without the fermions.
    "su2_quenched": quenched("SU2", {"beta": 1.7}, HIREP, plaquette(0.4129, 0.0008)),
    "su2_lw_quenched": quenched(
        "SU2", {"beta": 1.25, "gauge": "symanzik"}, HIREP, plaquette(0.4641, 0.0011)
    ),
    "su3_quenched": quenched("SU3", {"beta": 4.7}, HIREP, plaquette(0.3619, 0.0007)),
    "sp4_quenched_5.6": quenched("Sp4", {"beta": 5.6}, HIREP_SP, plaquette(0.3650, 0.0009)),
    "sp4_quenched_5.8": quenched("Sp4", {"beta": 5.8}, HIREP_SP, plaquette(0.3808, 0.0006)),
    "tmlqcd_cloverdet": Theory(
        tables("SU3", FOUR, {"beta": 5.6}, [{"kappa": 0.138, "csw": 1.76}], [6, 2], 3100, 100),
        plaquette(0.5905, 0.0003), TMLQCD,
    ),
    # tmLQCD states its twisted masses as 2κμ.
    "tmlqcd_hmc0": Theory(
        tables("SU3", FOUR, {"beta": 6.0}, [{"kappa": 0.177, "twisted_mass": 0.177 / (2 * 0.177)}],
               [3, 2], 45100, 100),
        plaquette(0.62450, 0.00005), TMLQCD,
    ),
    "tmlqcd_hmc3": Theory(
        tables("SU3", FOUR, {"beta": 1.95, "gauge": "iwasaki"},
               [{"flavours": 4, "kappa": 0.16326, "twisted_mass": 0.002740961 / (2 * 0.16326)}],
               [6, 2], 12100, 100, measure=LOOPS_ALONE),
        plaquette(0.59515, 0.00008) | {"rectangle": Estimate(0.3637, 0.0001)}, TMLQCD,
    ),
    "tmlqcd_ndrat": twisted_with_doublet(
        8100, plaquette(0.53347, 0.00017) | {"rectangle": Estimate(0.30393, 0.00022)}, TMLQCD
    ),
    # The sample's header states 0.64875(5), which tmLQCD itself does not give.
    "tmlqcd_ndcloverrat": twisted_with_doublet(
        1100, plaquette(0.5486, 0.0013), "tmLQCD at cfc9c118, 155 trajectories", csw=1.0
    ),
    "openqcd_open": Theory(
        tables("SU3", [8, 4, 4, 4],
               {"beta": 3.9, "gauge": "symanzik", "time_boundary": "open", "c_g": 1.2},
               [{"kappa": 0.128, "csw": 1.6, "c_f": 1.3}], [5, 2], 2100, 100, measure=LOOPS_ALONE),
        BY_SLICE, OPENQCD,
    ),
    "su2_stout": su2_stout(
        FOUR, {}, [3, 2], 2100, plaquette(0.72825, 0.00081), Estimate(0.94640, 0.00021)
    ),
    "su2_stout_adjoint": su2_stout(
        LONG, {"representation": "adjoint"}, [5, 3], 700,
        plaquette(0.7287, 0.0001), Estimate(0.94604, 0.00003),
    ),
    "su2_stout_adjoint_clover": su2_stout(
        LONG, {"representation": "adjoint", "csw": 1.0}, [7, 2], 400,
        plaquette(0.7354, 0.0002), Estimate(0.95022, 0.00004),
    ),
    "sp4_pure_6": pure_sp4(6.0, 8, 700, plaquette(0.39621, 0.00041)),
    "sp4_pure_7.7": pure_sp4(7.7, 10, 700, plaquette(0.60807, 0.00058)),
    "sp4_pure_9": pure_sp4(9.0, 11, 700, plaquette(0.68304, 0.00034)),
    "sp4_3as": Theory(
        tables("Sp4", EIGHT, {"beta": 6.7}, [ANTISYMMETRIC | {"mass": -0.8}], [6, 2], 400, 100),
        plaquette(0.51493, 0.00054), GRID,
    ),
    "sp4_telos": Theory(
        tables("Sp4", EIGHT, {"beta": 6.5},
               [{"mass": -0.71, "mu": [0.1]}, ANTISYMMETRIC | {"mass": -1.01}], [10, 2], 400, 150),
        plaquette(0.585166, 0.000014), TELOS, same_lattice=False,
    ),
}
# fmt: on


def series(run, thermalise, quantity):
    """A column of the statistics, or else a measurement, after thermalisation."""
    tables = [stretch.after(thermalise).columns for stretch in run.stretches]
    if quantity in tables[0]:
        return np.concatenate([columns[quantity] for columns in tables])
    records = sorted(run.measurements.items())
    name, _, time = quantity.partition(" ")
    values = np.array([record[name] for number, record in records if number > thermalise])
    return values[:, [int(time), -1 - int(time)]].mean(axis=1) if time else values


def compare(name, theory, settings):
    """Generate the ensemble, and give a row of the table for each figure."""
    generate(settings)
    run, thermalise = read_run(settings.run.output), settings.run.thermalise
    delta_h = series(run, thermalise, "delta_h")
    found = {quantity: mean(series(run, thermalise, quantity)) for quantity in theory.reference}
    found["exp(-ΔH)"] = mean(np.exp(-delta_h))
    for quantity, ours in found.items():
        theirs = theory.reference.get(quantity, Estimate(1, 0))
        pull = (ours.value - theirs.value) / math.hypot(ours.error, theirs.error)
        if theirs.error and not theory.same_lattice:
            verdict = "another lattice"
        elif not abs(pull) <= MOST_STANDARD_ERRORS:
            verdict = "DIFFERS"
        else:
            verdict = "TOO SHORT" if 0 < MOST_ERROR_RATIO * theirs.error < ours.error else "agrees"
        label = quantity.rpartition("/")[2].replace("_", " ")
        yield name, len(delta_h), label, str(ours), str(theirs), round(pull, 1), verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--list", action="store_true", help="show the theories and their sources")
    arguments = parser.parse_args()
    if arguments.list:
        rows = [(name, next(iter(t.reference.values())), t.source) for name, t in THEORIES.items()]
        print(markdown(("theory", "plaquette", "source"), rows))
        return 0
    if unknown := set(arguments.names) - THEORIES.keys():
        parser.error(f"no theory is called {', '.join(unknown)}; --list shows them")
    if arguments.folder is None:
        parser.error("name a folder for the runs")

    rows = []
    for name in arguments.names or THEORIES:
        theory, output = THEORIES[name], {"run.output": str(arguments.folder.resolve() / name)}
        settings = changed(from_dict(theory.tables), output | parse_overrides(arguments.set))
        rows += compare(name, theory, settings)
    header = ("theory", "trajectories", "quantity", "ours", "reference", "standard errors", "")
    print(markdown(header, rows))
    return int(any(verdict.isupper() for *_, verdict in rows))
