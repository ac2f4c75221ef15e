"""`python -m lattice_mpi`: the same as `lattice-mpi`."""

import sys

from lattice_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
