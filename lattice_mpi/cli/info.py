"""Read a gauge field in any format, and verify its checksum, plaquette and unitarity."""

import argparse
import sys
from pathlib import Path
from typing import Any

from lattice_mpi.cli.options import call
from lattice_mpi.cli.output import as_lines
from lattice_mpi.parallel.environment import launched_rank
from lattice_mpi.settings.model import shown_extents


def add_arguments(parser: argparse.ArgumentParser, field: str = "field") -> None:
    parser.add_argument(field, type=Path, metavar="FIELD", help="a gauge-field file")
    parser.add_argument(
        "--extents", metavar="T,X,Y,Z", help="the extents, for a file that does not state them"
    )
    parser.add_argument("--group", help="treat the links as elements of this group, such as Sp4")


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    return warned(arguments.field, call(arguments))


def describe(result: dict[str, Any]) -> str:
    shown = result | {"extents": shown_extents(result["extents"])}
    return as_lines({key: value for key, value in shown.items() if key != "warnings"})


def warned(field: Path, result: dict[str, Any]) -> dict[str, Any]:
    """`result`, once its warnings are on standard error."""
    for warning in () if launched_rank() else result["warnings"]:
        print(f"warning: {field}: {warning}", file=sys.stderr)
    return result
