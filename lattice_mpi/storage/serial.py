"""A stand-in for a one-rank communicator, so that files can be read without MPI."""

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from mpi4py import MPI


class _OneRank:
    rank = 0
    size = 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def bcast(self, value: Any) -> Any:
        return value


def or_serial(comm: "MPI.Intracomm | None") -> "MPI.Intracomm":
    """`comm`, or for None a one-rank stand-in that serves `parallel.collective`."""
    return cast("MPI.Intracomm", _OneRank()) if comm is None else comm
