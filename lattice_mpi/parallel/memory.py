"""Refuse a job that its nodes cannot hold, before anything is allocated. Collective."""

import math
import resource
import sys

from mpi4py import MPI

from lattice_mpi.errors import InputError
from lattice_mpi.parallel.collective import together
from lattice_mpi.parallel.environment import memory_limit
from lattice_mpi.parallel.nodes import node_of_each_rank

MARGIN = 1.25  # on an estimate of the memory, which leaves out the halos and Python


def ranks_on_node(comm: MPI.Intracomm) -> int:
    """How many ranks share this rank's memory."""
    nodes = node_of_each_rank(comm)
    return nodes.count(nodes[comm.rank])


def has_memory(comm: MPI.Intracomm, total_bytes: float) -> bool:
    """Whether every node has room for its ranks' share of `total_bytes`."""
    return all(comm.allgather(total_bytes * ranks_on_node(comm) / comm.size <= memory_limit()))


def has_memory_left(comm: MPI.Intracomm, total_bytes: float) -> bool:
    """The same, on top of the most that the ranks have held so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    held = comm.allreduce(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return has_memory(comm, MARGIN * (held + total_bytes))


def require_memory(comm: MPI.Intracomm, total_bytes: float, subject: str) -> None:
    """Raise on all ranks unless each node has room for its ranks' share of `total_bytes`."""
    needed, limit = total_bytes * ranks_on_node(comm) / comm.size, memory_limit()
    with together(comm):
        if needed > limit:
            raise InputError(
                f"{subject} needs about {_gigabytes(total_bytes)} of memory, {_gigabytes(needed)} "
                f"of it on this node, which allows {_gigabytes(limit)}; use a smaller lattice, "
                f"or at least {math.ceil(total_bytes / limit):,} such nodes"
            )


def _gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"
