"""Judge links against their header and the group. All ranks reach the same verdict.

`is_rounded` and `checked_plaquette` are collective.
"""

import math

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.storage.formats.encoding import SINGLE_PRECISION_ERROR
from lattice_mpi.storage.formats.header import Header
from lattice_mpi.storage.formats.observables import link_trace, plaquette
from lattice_mpi.storage.formats.partition import Partition
from lattice_mpi.storage.formats.registry import FOREIGN
from lattice_mpi.storage.links import UNITARITY_TOLERANCE, unitarity_error

_ROUNDED_TOLERANCE = 1e-6
_OWN_TOLERANCE = 1e-9
_DOUBLE_PRECISION_ERROR = 1e-12


def check_checksum(computed: tuple[int, ...], header: Header) -> None:
    """Refuse a file whose data does not give its checksum."""
    if computed != header.checksum:
        stated, found = (
            " ".join(f"{word:08x}" for word in words) for words in (header.checksum or (), computed)
        )
        raise InputError(f"it is damaged: its checksum is {stated}, but its data gives {found}")


def is_rounded(block: np.ndarray, header: Header, partition: Partition) -> bool:
    """Whether the links are in SU(N) only to single precision. Worse ones are refused."""
    error = max(partition.comm.allgather(unitarity_error(block)))
    if error <= UNITARITY_TOLERANCE:
        return header.encoding.bits == 32
    if math.isinf(error):
        raise InputError("it is damaged: some links are NaN or infinite")
    # Open boundaries leave out the links from the last time slice to the first.
    at_end = partition.slices[0].stop == partition.extents[0]
    if all(partition.comm.allgather(not at_end or not block[-1, ..., 0, :, :].any())):
        raise InputError("it has open boundaries (zero links); only periodic ones are supported")
    # Rounding moves nearly every link, and damage moves few.
    samples = [unitarity_error(block[0, 0, 0, :, direction]) for direction in (1, 2, 3)]
    widespread = any(partition.comm.allgather(sorted(samples)[1] > _DOUBLE_PRECISION_ERROR))
    if error > SINGLE_PRECISION_ERROR or not (widespread or header.encoding.bits == 32):
        raise InputError(
            f"it is damaged, or not SU{header.colours}: some links are not special unitary "
            f"(off by {error:.1e})"
        )
    return True


def checked_plaquette(
    block: np.ndarray, header: Header, partition: Partition, rounded: bool = False
) -> float:
    """The links' plaquette, once it and the link trace agree with the header's."""
    format = FOREIGN.get(header.format)
    tolerance = format.plaquette_tolerance if format else _OWN_TOLERANCE
    tolerance = max(tolerance, _ROUNDED_TOLERANCE) if rounded else tolerance
    measured = plaquette(block, partition)
    _compare("plaquette", header.plaquette, measured, tolerance)
    if header.link_trace is not None:
        _compare("link trace", header.link_trace, link_trace(block, partition), tolerance)
    return measured


def warnings(header: Header, rounded: bool) -> tuple[str, ...]:
    """What a user should know of a foreign file that was accepted."""
    found = list(header.warnings)
    proofs = {"checksum": header.checksum, "stored plaquette": header.plaquette}
    if missing := [name for name, value in proofs.items() if value is None]:
        found.append(f"it has no {' and no '.join(missing)} to verify")
    if rounded and header.encoding.bits == 64:
        found.append("its links are unitary only to single precision, and were reunitarised")
    return tuple(found)


def _compare(name: str, stated: float | None, measured: float, tolerance: float) -> None:
    if stated is not None and not abs(stated - measured) <= tolerance:
        raise InputError(
            f"it is damaged, or its extents are in the wrong order: its {name} is {stated:.12g}, "
            f"but its links give {measured:.12g}"
        )
