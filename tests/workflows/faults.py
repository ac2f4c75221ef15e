"""`python -m tests.workflows.faults FAULT TARGET RANK ARGUMENT...`: the command, with a fault.

It strikes one rank at the first call of the function TARGET after a trajectory has ended.
"""

import os
import pkgutil
import signal
import sys

from mpi4py import MPI

from lattice_mpi.cli.main import main
from lattice_mpi.storage.writer import RunWriter


def fail():
    raise ZeroDivisionError("a made-up bug")


FAULTS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "signal": lambda: os.kill(os.getpid(), signal.SIGTERM),
    "raise": fail,
}


def before(target, action):
    """Do `action` ahead of the next call of a function, given by its dotted name."""
    owner_name, _, name = target.rpartition(".")
    owner = pkgutil.resolve_name(owner_name)
    function = getattr(owner, name)

    def once(*arguments, **keywords):
        setattr(owner, name, function)
        action()
        return function(*arguments, **keywords)

    setattr(owner, name, once)


if __name__ == "__main__":
    fault, target, rank, *words = sys.argv[1:]
    if MPI.COMM_WORLD.rank == int(rank):
        append = f"{RunWriter.__module__}.RunWriter.append"
        before(append, lambda: before(target, FAULTS[fault]))
    sys.exit(main(words))
