"""The metadata that `convert` writes for runs of many theories, against the ILDG's schemas.

    python -m benchmarks qcdml ENSEMBLE.xsd CONFIG.xsd

The schemas are those of QCDml 2.0, which the ILDG publishes. It fails if a file is not valid.
"""

import argparse
import tempfile
from pathlib import Path

from lxml import etree

import lattice_mpi
from benchmarks.common.table import markdown
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.workflows.production.run import generate

RUN = {"lattice.extents": [4, 2, 2, 2], "action.beta": 2.2, "integrator.tau": 0.01}
RUN |= {"run.trajectories": 1, "run.thermalise": 0, "run.save_every": 1}
QUARKS = {"mass": 0.5}
THEORIES = {
    "pure gauge": {},
    "Wilson": {"fermions": [QUARKS]},
    "2+1 clover, Symanzik": {
        "lattice.group": "SU3",
        "action.gauge": "symanzik",
        "fermions": [QUARKS | {"csw": 1.0}, QUARKS | {"csw": 1.0, "flavours": 1}],
    },
    "twisted, Iwasaki": {"action.gauge": "iwasaki", "fermions": [QUARKS | {"twisted_mass": 0.1}]},
    "twisted clover, DBW2": {
        "action.gauge": "dbw2",
        "fermions": [QUARKS | {"twisted_mass": 0.1, "csw": 1.0}],
    },
    "exponential clover": {"fermions": [QUARKS | {"csw": 1.0, "clover": "exponential"}]},
    "stout": {"fermions": [QUARKS | {"stout": {"rho": 0.1, "steps": 2}}]},
    "any c1": {"action.c1": -0.2},
    "adjoint": {"fermions": [QUARKS | {"representation": "adjoint"}]},
    "adjoint clover": {"fermions": [QUARKS | {"representation": "adjoint", "csw": 1.0}]},
    "symmetric": {"fermions": [QUARKS | {"representation": "symmetric"}]},
    "Sp(4), antisymmetric": {
        "lattice.group": "SP4",
        "fermions": [QUARKS | {"representation": "antisymmetric"}],
    },
    "reweighting": {"fermions": [QUARKS | {"reweighting": {"mu": 0.1}}]},
    "coarse rational function": {
        "fermions": [QUARKS | {"flavours": 1, "rational": {"degree": 3, "range": [1.0, 4000.0]}}]
    },
    "phases": {"action.theta": [0.5, 0.5, 0.5], "fermions": [QUARKS]},
    "SO(3)": {"lattice.group": "SO3"},
}


def verdict(schema, path):
    if not path.exists():
        return "not written"
    return "valid" if schema.validate(etree.parse(path)) else f"INVALID: {schema.error_log[0]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("schemas", type=Path, nargs=2, metavar="XSD")
    schemas, rows = [etree.XMLSchema(file=str(x)) for x in parser.parse_args().schemas], []
    for name, changes in THEORIES.items():
        with tempfile.TemporaryDirectory() as folder:
            own = {"integrator.steps": [1] * (1 + ("fermions" in changes))}
            run = generate(from_dict(RUN | changes | own | {"run.output": f"{folder}/run"}))[
                "output"
            ]
            (field,) = lattice_mpi.convert(run, Path(folder, "shared"))["files"]
            files = Path(folder, "shared/ensemble.xml"), Path(field).with_suffix(".xml")
            rows.append((name, *map(verdict, schemas, files)))
    print(markdown(("theory", "ensemble", "configuration"), rows))
    return int(any("INVALID" in cell for row in rows for cell in row))
