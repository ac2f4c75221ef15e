"""Verify a gauge field, and write it in double precision in another format."""

import argparse
from pathlib import Path
from typing import Any, get_args

from lattice_mpi.cli import info, options
from lattice_mpi.settings.model import FieldFormat, shown_extents


def add_arguments(parser: argparse.ArgumentParser) -> None:
    info.add_arguments(parser, field="source")
    parser.add_argument("target", type=Path, metavar="OUT", help="the file to write")
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=get_args(FieldFormat),
        help="the format of OUT (default: the one that its suffix names)",
    )
    options.add_overwrite(parser)


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    return info.warned(arguments.source, options.call(arguments))


def describe(result: dict[str, Any]) -> str:
    return (
        f"wrote {result['output']}: {result['format']}, {result['group']}, "
        f"{shown_extents(result['extents'])}, plaquette {result['plaquette']:.12f}"
    )
