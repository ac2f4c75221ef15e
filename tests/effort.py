"""How much to test: `benchmarks/exhaustive_tests.py` adds the cases that are too slow for CI."""

import os

EXHAUSTIVE = os.environ.get("LATTICE_MPI_EXHAUSTIVE") == "1"


def cases(always, exhaustive=()):
    return [*always, *(exhaustive if EXHAUSTIVE else ())]
