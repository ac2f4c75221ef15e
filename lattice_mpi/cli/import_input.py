"""Turn an input file of HiRep, openQCD or tmLQCD into the equivalent run file.

The file's content shows the code. openQCD fixes the lattice at compile time, so give --extents.
HiRep fixes much of the theory then, so give --mkflags or the flags after it. The run file goes to
standard output unless --write names a file.
"""

import argparse

from lattice_mpi.cli import import_hirep, options

execute, describe = import_hirep.execute, import_hirep.describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--extents",
        type=options.extents,
        metavar="T,X,Y,Z",
        help="the lattice; openQCD's input needs it",
    )
    import_hirep.add_arguments(parser)
