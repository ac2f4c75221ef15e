"""Judge links against their header and the group. All ranks reach the same verdict.

Each call that takes a partition is collective.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.storage.formats.encoding import SINGLE_PRECISION_ERROR
from lattice_mpi.storage.formats.header import Header
from lattice_mpi.storage.formats.observables import is_open, plaquette
from lattice_mpi.storage.formats.registry import FOREIGN
from lattice_mpi.storage.links import (
    UNITARITY_TOLERANCE,
    evident_subgroup,
    subgroup_error,
    unitarity_error,
)
from lattice_mpi.theory.groups import Group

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
    fault = f"it is damaged, or not SU{header.colours}: some links are not special unitary"
    return _is_rounding(unitarity_error, block, header, partition, fault)


def is_rounded_in(group: Group, block: np.ndarray, header: Header, partition: Partition) -> bool:
    """As `is_rounded`, for links that are in SU(N) and should be in its subgroup."""
    form = "real" if group.family == "SO" else "of the form [[a, b], [-b*, a*]]"
    fault = f"it is damaged, or not {group.name}: some links are not {form}"
    return _is_rounding(partial(subgroup_error, group=group), block, header, partition, fault)


def settled_group(
    block: np.ndarray, header: Header, partition: Partition, expected: Group | None
) -> Group:
    """The group that the file names, or its links show, or else `expected` if they lie in it."""
    comm = partition.comm
    if group := header.group or evident_subgroup(block, comm, SINGLE_PRECISION_ERROR):
        return group
    if expected and max(comm.allgather(subgroup_error(block, expected))) <= SINGLE_PRECISION_ERROR:
        return expected
    return Group(header.colours)


def checked_plaquette(
    block: np.ndarray, header: Header, partition: Partition, rounded: bool = False
) -> float:
    """The links' plaquette, once it agrees with the header's."""
    measured = plaquette(block, partition)
    is_foreign_open = header.format in FOREIGN and is_open(block, partition)
    expected = plaquette(block, partition, as_in_a_run=False) if is_foreign_open else measured
    if header.plaquette is not None and not _agree(header.plaquette, expected, header, rounded):
        raise _mismatch("plaquette", header.plaquette, expected)
    return measured


def check_link_trace(traces: list[float], header: Header, rounded: bool) -> tuple[str, ...]:
    """Refuse a header whose link trace is none of these. Returns warnings."""
    stated = header.link_trace
    if stated is None or any(_agree(stated, trace, header, rounded) for trace in traces):
        return ()
    if _agree(stated * 3 / header.colours, traces[0], header, rounded):
        return (f"its link trace is divided by 3, not {header.colours}, as old Grid did",)
    raise _mismatch("link trace", stated, traces[0])


def warnings(header: Header, rounded: bool) -> tuple[str, ...]:
    """What a user should know of a foreign file that was accepted."""
    found = list(header.warnings)
    proofs = {"checksum": header.checksum, "stored plaquette": header.plaquette}
    if missing := [name for name, value in proofs.items() if value is None]:
        found.append(f"it has no {' and no '.join(missing)} to verify")
    if rounded and header.encoding.bits == 64:
        found.append("its links are unitary only to single precision, and were reunitarised")
    return tuple(found)


def _is_rounding(
    error_of: Callable[[np.ndarray], float],
    block: np.ndarray,
    header: Header,
    partition: Partition,
    fault: str,
) -> bool:
    error = max(partition.comm.allgather(error_of(block)))
    if error <= UNITARITY_TOLERANCE:
        return header.encoding.bits == 32
    if math.isinf(error):
        raise InputError("it is damaged: some links are NaN or infinite")
    # Rounding moves nearly every link, and damage moves few.
    samples = [error_of(block[0, 0, 0, :, direction]) for direction in (1, 2, 3)]
    widespread = any(partition.comm.allgather(sorted(samples)[1] > _DOUBLE_PRECISION_ERROR))
    if error > SINGLE_PRECISION_ERROR or not (widespread or header.encoding.bits == 32):
        raise InputError(f"{fault} (off by {error:.1e})")
    return True


def _agree(stated: float, measured: float, header: Header, rounded: bool) -> bool:
    format = FOREIGN.get(header.format)
    usual = format.plaquette_tolerance if format else _OWN_TOLERANCE
    tolerance = max(header.plaquette_tolerance or usual, _ROUNDED_TOLERANCE if rounded else 0)
    return abs(stated - measured) <= tolerance


def _mismatch(name: str, stated: float, measured: float) -> InputError:
    return InputError(
        f"it is damaged, or its extents are in the wrong order: its {name} is {stated:.12g}, "
        f"but its links give {measured:.12g}"
    )
