"""Print a run's statistics as CSV, with a row for each trajectory, including thermalisation.

With --json the object has the names in `columns` and a list for each row in `rows`.
"""

import argparse
from pathlib import Path
from typing import Any

from lattice_mpi.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a run folder, or a folder of runs"
    )
    parser.add_argument(
        "--thermalised", action="store_true", help="leave out thermalisation, as status does"
    )
    options.add_thermalise(parser)
    parser.add_argument(
        "--measurements", action="store_true", help="print the measurements instead, one a row"
    )


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    if not arguments.json:
        options.call(arguments)  # it prints the rows as they come
        return {}
    from lattice_mpi.workflows.analysis.export import export_table

    columns, rows = export_table(
        arguments.folder, arguments.thermalised, arguments.thermalise, arguments.measurements
    )
    return {"columns": columns, "rows": list(rows)}
