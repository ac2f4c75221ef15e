"""One rank of `on_ranks`: call the pickled function, and leave its result beside it."""

import gc
import pickle
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    function, arguments = pickle.loads((folder / "call").read_bytes())
    warnings.simplefilter("error")
    (folder / str(MPI.COMM_WORLD.rank)).write_bytes(pickle.dumps(function(*arguments)))
    gc.freeze()  # as the command does, to end sooner
