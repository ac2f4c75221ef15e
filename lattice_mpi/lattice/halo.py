"""The non-blocking exchange of a field's halo. Running its calls is collective."""

import numpy as np

from lattice_mpi.kernels.linear import move_lanes
from lattice_mpi.kernels.program import Call
from lattice_mpi.kernels.vector import Lanes
from lattice_mpi.lattice import allocation
from lattice_mpi.lattice.messages import Network
from lattice_mpi.lattice.stencil import Transfer


class Halo:
    """`start` sends the lanes of `field` that other ranks need, and `finish` stores ours.

    Work that reads no halo slot may come between them, but no other exchange.
    """

    def __init__(self, network: Network, field: np.ndarray, transfers: list[Transfer]) -> None:
        receives, sends, waits, stores = [], [], [], []
        for transfer in transfers:
            run = _common_run(field.shape[2], transfer)
            shape = (len(transfer.sources) * field.shape[1],)
            sent = received = allocation.zeros(shape, field.dtype.type)
            sends.append(_move(field, sent, transfer.sources, run, into_field=False))
            if any(transfer.offset):
                received = allocation.zeros(shape, field.dtype.type)
                receive, send = network.shift(sent, received, transfer.offset)
                receives.append(network.start(receive))
                sends.append(network.start(send))
                waits += [
                    network.wait(request, network.halo_seconds) for request in (receive, send)
                ]
            stores.append(_move(field, received, transfer.targets, run, into_field=True))
        self.start = receives + sends
        self.finish = waits + stores


def _common_run(width: int, transfer: Transfer) -> int:
    """The most lanes that always move together, in order and aligned."""

    def moves_in(run: int, places: np.ndarray) -> bool:
        if len(places) % run:
            return False
        sites, lanes = places.reshape(-1, run, 2).transpose(2, 0, 1)
        aligned = lanes[:, :1] // run * run + np.arange(run)
        return bool((sites == sites[:, :1]).all() and (lanes == aligned).all())

    while not (moves_in(width, transfer.sources) and moves_in(width, transfer.targets)):
        width //= 2
    return width


def _move(
    field: np.ndarray, message: np.ndarray, places: np.ndarray, run: int, into_field: bool
) -> Call:
    table = (places[::run] // (1, run)).astype(np.int32, order="C")
    # Only the run's size matters to a copy, so both precisions share the kernels.
    words = Lanes(run * field.itemsize // 4, single=True)
    return move_lanes(words, into_field).over(
        range(len(table)),
        field=field,
        message=message,
        places=table,
        reals=field.shape[1],
        runs=field.shape[2] // run,
    )
