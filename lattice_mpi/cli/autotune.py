"""Find good Hasenbusch masses, integration steps and tolerances for the physics in a run file.

It thermalises a configuration, measures the forces, predicts the cheapest parameters, and tests
them with real trajectories. It works in the folder run.output, and writes tuned.toml and
report.html there. If it is stopped, the same command resumes it.
"""

import argparse
from pathlib import Path

from lattice_mpi.cli import options
from lattice_mpi.cli.tune import add_objective, describe

__all__ = ["add_arguments", "describe"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_file(parser)
    add_objective(parser)
    add = parser.add_argument
    add(
        "--mu",
        type=options.float_list,
        metavar="0.1,0.3,1",
        help="the Hasenbusch masses to measure the forces at (default: six, from 0.05 to 1.5)",
    )
    add(
        "--freedoms",
        type=lambda text: [] if text == "none" else text.split(","),
        metavar="alpha,masses,…",
        help="what to optimise besides the steps and one Hasenbusch mass: alpha (Omelyan's "
        "parameter), masses (their number), kind (real or twisted masses), poles (the split of "
        "rational terms), levels, order (the integration schemes), solvers (the tolerances); or "
        "none (default: all)",
    )
    add(
        "--budget",
        type=options.positive_int,
        metavar="N",
        help="after thermalisation, spend about the cost of N tuned trajectories (default: 180)",
    )
    add("--verbose", action="store_true", help="print every trajectory's results")
    add("--write", type=Path, metavar="NEW.toml", help="where to write the tuned run file")
    add("--report", type=Path, metavar="R.html", help="where to write the report")
    options.add_overwrite(parser)
