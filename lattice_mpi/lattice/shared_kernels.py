"""Spare the file system at a job's start: one rank reads the compiled kernels for all."""

from mpi4py import MPI

from lattice_mpi.backends import store


def share_kernels(comm: MPI.Intracomm) -> None:
    """Collective: for each kind of CPU, the first rank sends the newest kernels of its cache.

    Compiling stays a rank's own affair, so ranks may need different kernels, in any order. One that
    was not sent is read or compiled by each rank that needs it.
    """
    if comm.size == 1 or all(comm.allgather(store.holds_bundle())):
        return
    targets = comm.allgather(store.target_name())
    for reader in sorted(map(targets.index, set(targets))):
        bundle = comm.bcast(store.read_bundle() if comm.rank == reader else None, reader)
        if targets[reader] == store.target_name():
            store.hold_bundle(bundle)
