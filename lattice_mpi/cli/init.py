"""Write a commented run file, run.toml, and the SLURM job scripts, jobscripts/."""

import argparse
from pathlib import Path
from shlex import quote
from typing import Any

from lattice_mpi.cli import options
from lattice_mpi.workflows.init import THEORIES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, nargs="?", metavar="DIR", help="where to write (default: here)")
    add("--theory", choices=THEORIES, help="the physics to start from (default: su2)")
    options.add_overwrite(parser)


def describe(result: dict[str, Any]) -> str:
    run_file, scripts = quote(result["run_file"]), quote(result["jobscripts"])
    return (
        f"Wrote {run_file} and {scripts}/. Put your physics in {run_file}, then\n"
        f"  here:      lattice-mpi -n 2 run {run_file}\n"
        f"  on SLURM:  edit {scripts}/site.sh, then {scripts}/submit production {run_file}"
    )
