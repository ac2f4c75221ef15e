"""The core's tests, with the theories, layouts and rank counts that are too slow for CI.

python -m benchmarks exhaustive_tests [PYTEST OPTION...]
"""

import os
import sys

import pytest

FOLDERS = ("reference", "kernels", "lattice", "dirac", "solvers", "actions", "hmc", "measurements")


def main():
    os.environ["LATTICE_MPI_EXHAUSTIVE"] = "1"
    return pytest.main([*(f"tests/{folder}" for folder in FOLDERS), *sys.argv[1:]])
