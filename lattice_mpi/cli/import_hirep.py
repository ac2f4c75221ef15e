"""Turn an input file of HiRep into the equivalent run file, and list what was ignored.

HiRep fixes the group, the representation, the boundaries, even-odd, the clover term and smearing at
compile time, so give --mkflags or each as a flag. The run file goes to standard output unless
--write names a file.
"""

import argparse
import sys
from pathlib import Path
from typing import Any, get_args

from lattice_mpi.cli import options
from lattice_mpi.interop.hirep.build import BOUNDARIES, BuildClover, BuildSmearing
from lattice_mpi.theory.boundary import USUAL_BOUNDARY
from lattice_mpi.theory.representations import RepresentationName


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input_file", type=Path, metavar="INPUT", help="the input file")
    add("--write", type=Path, metavar="RUN.toml", help="write the run file here")
    options.add_overwrite(parser)
    add(
        "--mkflags",
        type=Path,
        metavar="FILE",
        help="HiRep's Make/MkFlags, to read the flags below from",
    )
    add("--group", help="the gauge group, such as SU3, Sp4 or SO5 (default: SU2)")
    add("--representation", choices=get_args(RepresentationName), help="(default: fundamental)")
    boundaries = sorted(set(map(str, BOUNDARIES.values())))
    add("--time-boundary", choices=boundaries, help=f"(default: {USUAL_BOUNDARY})")
    add(
        "--even-odd",
        action=argparse.BooleanOptionalAction,
        help="whether HiRep was built with UPDATE_EO (default: yes)",
    )
    add("--clover", choices=get_args(BuildClover), help="the clover term (default: none)")
    add(
        "--smearing",
        choices=get_args(BuildSmearing),
        help="whether HiRep was built with stout smearing, and whether it takes rho from the input "
        "or, as unchanged HiRep does, fixes it to 1 (default: none)",
    )


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    result = options.call(arguments)
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"ignored: {', '.join(result['ignored']) or 'nothing'}", file=sys.stderr)
    return result


def describe(result: dict[str, Any]) -> str:
    return f"wrote {result['written']}" if result["written"] else result["text"].rstrip()
