"""Integrate one stored starting state, and print ΔH, the last plaquette and the forces.

The file holds the settings as attributes, and links, momenta and pseudofermions under /start.
"""

import argparse
from pathlib import Path
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.h5", help="the starting state")


def describe(result: dict[str, Any]) -> str:
    lines = [f"ΔH: {result['delta_h']}", f"plaquette at the end: {result['plaquette_end']}"]
    for name, squares in result["force_sq"].items():
        lines.append(f"|{name}|²: from {squares[0]} to {squares[-1]} in {len(squares)} evaluations")
    return "\n".join(lines)
