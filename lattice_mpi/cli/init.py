"""Write a commented run file, run.toml, and the SLURM job scripts, jobscripts/."""

import argparse
from pathlib import Path
from shlex import quote
from typing import Any

from lattice_mpi.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path(), metavar="DIR", help="(default: here)"
    )
    options.add_overwrite(parser)


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    from lattice_mpi.workflows.init import init

    return init(arguments.folder, overwrite=arguments.overwrite)


def describe(result: dict[str, Any]) -> str:
    run_file, scripts = quote(result["run_file"]), quote(result["jobscripts"])
    return (
        f"Wrote {run_file} and {scripts}/. Put your physics in {run_file}, then\n"
        f"  here:      lattice-mpi -n 2 run {run_file}\n"
        f"  on SLURM:  edit {scripts}/site.sh, then {scripts}/submit production {run_file}"
    )
