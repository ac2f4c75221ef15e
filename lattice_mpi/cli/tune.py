"""Fit existing runs, and predict the cheapest Hasenbusch masses and integration steps.

The data may be runs, folders of runs, CSV files with the columns of `export`, files from `probe`,
and logs of Grid's HMC. The steps n, m and k are those of the integrator's levels, from the
outermost inwards. An MVM is one application of the Dirac operator.
"""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from lattice_mpi.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, nargs="+", metavar="DATA", help="the runs and files to fit")
    add("--mass", type=float, help="the quark mass to tune for (default: the lightest measured)")
    add_objective(parser)
    add("--extents", type=options.extents, metavar="T,X,Y,Z", help="predict for this lattice")
    add("--at", metavar="mu=0.3,n=5,m=3,k=10", help="hold these fixed, and optimise the rest")
    add(
        "--model",
        choices=("default", "paper", "rescaled"),
        help="paper uses the formula and the fit functions of Bussone et al.; rescaled uses their "
        "formula at the measured masses only, without a fit",
    )
    options.add_thermalise(parser)
    add(
        "--verify",
        type=Path,
        nargs="+",
        action="extend",
        metavar="DATA",
        help="print these runs beside their prediction, without fitting them",
    )
    add("--report", type=Path, metavar="R.html", help="write the report")
    add("--figures", type=Path, metavar="DIR", help="write the report's figures as PDF")
    add("--write", type=Path, metavar="NEW.toml", help="write the tuned run file, with any --set")
    add("--write-hirep", type=Path, metavar="FILE", help="tune for HiRep, and write its blocks")
    add("--write-grid", type=Path, metavar="FILE", help="tune for Grid, and write its parameters")
    options.add_overwrite(parser)


def add_objective(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `autotune` shares."""
    options.add_species(parser)
    parser.add_argument(
        "--critical-mass", type=float, metavar="MASS", help="the critical bare mass, if you know it"
    )
    parser.add_argument(
        "--cost",
        choices=("seconds", "mvm"),
        help="what to minimise for each accepted trajectory (default: seconds). The gauge force "
        "needs no MVMs, so mvm holds its steps at 10",
    )
    parser.add_argument(
        "--min-acceptance",
        type=float,
        metavar="P",
        help="the lowest acceptance rate to allow (default: 0.75)",
    )


def describe(result: dict[str, Any]) -> str:
    from lattice_mpi.interop.grid.output import grid_text
    from lattice_mpi.report.text import describe_tuning

    if "grid" not in result:
        return describe_tuning(result)
    block = textwrap.indent(grid_text(result["grid"]).rstrip(), "  ")
    return f"{describe_tuning(result)}\n\nIn Grid's conventions\n{block}"
