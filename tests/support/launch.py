"""`python -m tests.support.launch RANKS COMMAND...`: any command under the product's launcher."""

import sys

from lattice_mpi import LatticeError
from lattice_mpi.parallel.launcher import launch

if __name__ == "__main__":
    try:
        status = launch(
            int(sys.argv[1]), sys.argv[2:], lambda line: print(line, end="", flush=True)
        )
    except LatticeError as error:
        sys.exit(str(error))
    sys.exit(status)
