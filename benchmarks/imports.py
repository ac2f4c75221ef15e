"""Import the example inputs of openQCD and tmLQCD, and compare what they then give.

    python -m benchmarks imports OPENQCD_SOURCE TMLQCD_SOURCE [--plaquettes N] [--peers QCD1 HMC_TM]

`--plaquettes` runs each sample whose header states a plaquette. `--peers` checks the units of τ:
the same input must give the same mean ΔH² in both codes. `qcd1` must be built for one rank of 8×4³.
"""

import argparse
import math
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyerrors

import lattice_mpi
from benchmarks.common.peers import call
from benchmarks.common.table import print_table
from lattice_mpi.interop.inputs import OPENQCD, TMLQCD

EXTENTS = (8, 4, 4, 4)
THERMALISE = 100
STATED = re.compile(r"plaquette value[\s#a-z]*(0\.(\d+))\((\d+)\)")

# Pure gauge theory, with steps at which the acceptance is about 0.85.
UPDATES = 2000
OPENQCD_INPUT = f"""
[Run name]\nname run
[Log and data directories]\nlog_dir .\ndat_dir .
[Configurations]\ntypes e\ncnfg_dir .
[Random number generator]\nlevel 0\nseed 1
[Lattice parameters]\nbeta 5.9\nc0 1.0\nkappa 0.1\nisw 0\ncsw 0
[Boundary conditions]\ntype 3\ntheta 0 0 0
[HMC parameters]\nactions 0\nnpf 0\nmu 0\nnlv 1\ntau 1.0
[MD trajectories]\nnth 0\nntr {UPDATES}\ndtr_log 1\ndtr_cnfg {UPDATES}
[Level 0]\nintegrator OMF2\nlambda 0.19\nnstep 5\nforces 0
[Action 0]\naction ACG
[Force 0]\nforce FRG
"""
TMLQCD_INPUT = f"""
T = 8\nL = 4\nMeasurements = {UPDATES}\nStartCondition = hot\nNSave = 0\nSeed = 1\nDebugLevel = 0
BeginMonomial GAUGE\nType = Wilson\nBeta = 5.9\nTimescale = 0\nEndMonomial
BeginIntegrator\nType0 = 2MN\nLambda0 = 0.19\nIntegrationSteps0 = 5\nTau = 0.5
NumberOfTimescales = 1\nEndIntegrator
"""


def examples(openqcd, tmlqcd):
    """Each one's code, name and path."""
    for program in ("qcd1", "qcd2", "ym1"):
        main = openqcd / "main"
        for path in [main / f"{program}.in", *sorted(main.glob(f"examples/{program}/*.in"))]:
            yield f"{OPENQCD} {program}", path.name, path
    for path in sorted(tmlqcd.glob("doc/sample-input/sample-hmc*")):
        yield TMLQCD, path.stem, path


def refusal(code, path):
    try:
        lattice_mpi.import_input(path, extents=None if code == TMLQCD else EXTENTS)
    except lattice_mpi.InputError as error:
        return str(error).removeprefix(f"{path}: ")
    return None


def run(path, trajectories, **options):
    """The columns of a run of this input, after thermalisation."""
    keys = {"run.trajectories": THERMALISE + trajectories, "run.thermalise": THERMALISE}
    keys |= {"run.seed": 1, "run.save_every": 0, "run.output": "run"}
    with tempfile.TemporaryDirectory() as folder:
        lattice_mpi.import_input(path, keys, write=Path(folder, "run.toml"), **options)
        lattice_mpi.run(Path(folder, "run.toml"))
        return lattice_mpi.load_run(Path(folder, "run"), thermalise=THERMALISE).columns


def mean(samples):
    found = pyerrors.Obs([np.asarray(samples, float)], ["run"])
    found.gamma_method()
    return found


def plaquette_row(name, path, trajectories):
    value, digits, error = STATED.search(path.read_text()).groups()
    columns = run(path, trajectories)
    ours = mean(columns["plaquette"])
    pull = (ours.value - float(value)) / math.hypot(ours.dvalue, int(error) / 10 ** len(digits))
    return name, ours, f"{value}({error})", pull, float(columns["accepted"].mean())


def time_unit_rows(qcd1, hmc_tm):
    for code, text in ((OPENQCD, OPENQCD_INPUT), (TMLQCD, TMLQCD_INPUT)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "in").write_text(text)
            if code == OPENQCD:
                call(["env", "OMP_NUM_THREADS=1", qcd1, "-i", "in", "-noms"], folder)
                theirs = re.findall(r"dH = (\S+),", (folder / "run.log").read_text())
            else:
                call(["env", "OMP_NUM_THREADS=1", hmc_tm, "-f", "in"], folder)
                theirs = np.loadtxt(folder / "output.data", usecols=2)
            ours = run(folder / "in", UPDATES - THERMALISE, extents=EXTENTS)["delta_h"]
        yield code, mean(ours**2), mean(np.asarray(theirs, float)[THERMALISE:] ** 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", type=Path, nargs=2, metavar="SOURCE")
    parser.add_argument("--plaquettes", type=int, metavar="N", help="trajectories of each sample")
    parser.add_argument("--only", default="", metavar="REGEX", help="the samples to run")
    parser.add_argument("--peers", type=Path, nargs=2, metavar=("QCD1", "HMC_TM"))
    arguments = parser.parse_args()
    found = [(*entry, refusal(entry[0], entry[2])) for entry in examples(*arguments.sources)]
    rows = [(code, name, cause or "imports") for code, name, _, cause in found]
    print_table(("code", "input", "result"), rows)
    counts = Counter((code, cause is None) for code, _, _, cause in found)
    codes = dict.fromkeys(code for code, _ in counts)
    rows = [(code, counts[code, True], counts[code, False]) for code in codes]
    print_table(("code", "imports", "refused"), rows)
    if arguments.plaquettes:
        rows = [
            plaquette_row(name, path, arguments.plaquettes)
            for _, name, path, cause in found
            if not cause and STATED.search(path.read_text()) and re.search(arguments.only, name)
        ]
        print_table(("sample", "ours", "its header", "pull", "acceptance"), rows)
    if arguments.peers:
        rows = list(time_unit_rows(*(path.resolve() for path in arguments.peers)))
        print_table(("code", "our mean ΔH²", "its own"), rows)
