"""Measure each force's size, variance and cost on stored fields, without a Markov chain.

The ensemble does not depend on the Hasenbusch masses, so a few stored fields are enough to measure
the forces at all of them. Give the file from --output to `lattice-mpi tune`.
"""

import argparse
from pathlib import Path
from typing import Any

from lattice_mpi.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_file(parser)
    add = parser.add_argument
    add("fields", type=Path, nargs="+", metavar="FIELD", help="thermalised gauge fields")
    add(
        "--mu",
        type=options.float_list,
        required=True,
        metavar="0.1,0.3",
        help="the Hasenbusch masses; 0 stands for none",
    )
    add(
        "--masses",
        type=options.positive_int,
        metavar="N",
        help="also measure every combination of up to N of the masses (default: 1)",
    )
    add(
        "--samples",
        type=options.positive_int,
        metavar="N",
        help="sets of pseudofermions on each field (default: 4)",
    )
    options.add_species(parser)
    add("--output", type=Path, metavar="P.json", help="store the samples for `tune`")
    options.add_overwrite(parser)


def describe(result: dict[str, Any]) -> str:
    from lattice_mpi.report.text import aligned, shown

    rows: list[tuple[str, ...]] = [("mu", "force", "<|F|²>", "Var(|F|²)", "MVMs", "seconds", "ω")]
    for point in result["points"]:
        mu = ", ".join(f"{value:g}" for value in point["mu"]) or "none"
        for name, force in point["forces"].items():
            values = (shown(force[key]) for key in ("mean", "variance", "mvm", "seconds"))
            frequency = force["frequency"]["value"]
            rows.append((mu, name, *values, f"{frequency:.3g}" if frequency else ""))
            mu = ""
    lines = [f"{result['samples']} samples on {result['fields']} field(s)", aligned(rows)]
    for number, gaps in enumerate(zip(*result["gaps"], strict=True), start=1):
        listed = ", ".join(f"{gap:.3g}" for gap in gaps)
        lines.append(f"gap of species {number}'s Dirac operator on each field: {listed}")
    return "\n".join(lines + ([f"wrote {result['output']}"] if result["output"] else []))
