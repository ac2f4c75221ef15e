"""Report the MPI and HDF5 libraries, the vector width and the folder of compiled kernels.

Run it as you would a job, with -n, mpirun or srun, to see that the ranks find each other.
"""

import argparse
from typing import Any

from lattice_mpi.cli.output import as_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def describe(result: dict[str, Any]) -> str:
    facts = as_lines({key: value for key, value in result.items() if key != "warnings"})
    return "\n".join([facts, *(f"warning: {warning}" for warning in result["warnings"])])
