"""Summarise a run up to its last checkpoint, whether it has finished or is still going.

It shows progress, averages and measurements with errors, where the time goes, and warnings. It
never writes to the run.
"""

import argparse
from pathlib import Path
from typing import Any

from lattice_mpi.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a run folder, or a folder of runs"
    )
    options.add_thermalise(parser)
    parser.add_argument("--report", type=Path, metavar="R.html", help="write a page of plots")
    parser.add_argument(
        "--fit-window",
        type=_window,
        metavar="FIRST,LAST",
        help="the time slices to which masses are fitted (default: the run file's, or automatic)",
    )
    for scale, curve in (("t0", "t²E"), ("w0", "t d(t²E)/dt")):
        parser.add_argument(
            f"--{scale}-reference",
            type=float,
            metavar="X",
            help=f"the value of {curve} that defines {scale} (default: the run file's, or 0.3 "
            "scaled from SU(3) with the fundamental Casimir)",
        )
    parser.add_argument(
        "--verify", action="store_true", help="read the whole checkpoint, and check its checksums"
    )
    options.add_overwrite(parser)


def describe(result: dict[str, Any]) -> str:
    from lattice_mpi.report.ensemble_text import describe_status

    return describe_status(result)


def _window(text: str) -> tuple[int, int]:
    try:
        first, last = map(int, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not two time slices, such as 5,8") from None
    return first, last
