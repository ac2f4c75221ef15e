"""`lattice-mpi doctor --json`, with a job that goes wrong in the way that argv[1] names."""

import os
import signal
import sys
import time
from pathlib import Path

from lattice_mpi import InputError
from lattice_mpi.cli import doctor
from lattice_mpi.cli.main import main


def execute(_arguments):
    from mpi4py import MPI

    comm, fault = MPI.COMM_WORLD, sys.argv[1]
    if fault == "refuse everywhere":
        raise InputError("the key is wrong")
    if fault == "wait":
        Path(sys.argv[2], f"{os.getpid()}.pid").touch()
        time.sleep(600)
    if comm.rank == comm.size - 1:
        if fault == "refuse":
            raise InputError("the key is wrong")
        if fault == "bug":
            raise ZeroDivisionError("a bug")
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
    comm.Barrier()
    print("chatter")
    return {"value": float("nan")}


if __name__ == "__main__":
    doctor.execute = execute
    sys.exit(main(["doctor", "--json"]))
