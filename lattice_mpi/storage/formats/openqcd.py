"""openQCD: the extents and the plaquette, then the eight links at each odd site; little-endian.

Two sites that are neighbours in z take as much room as the odd one's eight links. So the file is
read like any other, as four links a site, and the links are then moved to their own sites.
"""

import struct
from typing import BinaryIO

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.settings.model import Extents, shown_extents
from lattice_mpi.storage.formats.encoding import Encoding
from lattice_mpi.storage.formats.header import Format, FormatWriter, Header, plausible, size_fault
from lattice_mpi.theory.groups import Group

_HEADER = struct.Struct("<4id")
_ENCODING = Encoding(3, 3, "<f8")


def _recognises(start: bytes) -> bool:
    return len(start) >= _HEADER.size and plausible(_HEADER.unpack_from(start)[:4])


def _read_header(file: BinaryIO, size: int, _fallback: Extents | None) -> Header:
    t, x, y, z, trace = _HEADER.unpack(file.read(_HEADER.size))
    extents = (t, x, y, z)
    header = Header("openqcd", extents, _encoding(Group(3), extents), _HEADER.size, trace / 3)
    if header.offset + header.data_bytes != size:
        raise size_fault(header.extents, _ENCODING, size - header.offset)
    return header


def _encoding(group: Group, extents: Extents) -> Encoding:
    if group.name != "SU3":
        raise InputError(f"the openqcd format holds only SU3 fields, and this is {group.name}")
    if any(extent % 2 for extent in extents):
        raise InputError(
            f"the openqcd format needs even extents, and these are {shown_extents(extents)}"
        )
    return _ENCODING


def _frame(header: Header) -> tuple[bytes, bytes]:
    return _HEADER.pack(*header.extents, 3 * (header.plaquette or 0.0)), b""


def _odd_sites(partition: Partition) -> np.ndarray:
    t, x, y, z = np.ix_(*(range(cut.start, cut.stop) for cut in partition.slices))
    return (t + x + y + z) % 2 == 1


def _to_file(block: np.ndarray, partition: Partition) -> np.ndarray:
    odd = _odd_sites(partition)
    stored = np.empty((odd.size // 2, 4, 2, 3, 3), np.complex128)
    for direction in range(4):
        links = block[..., direction, :, :]
        stored[:, direction, 0] = links[odd]
        stored[:, direction, 1] = partition.shifted(links, direction, -1)[odd]
    return stored.reshape(block.shape)


def _from_file(block: np.ndarray, partition: Partition) -> np.ndarray:
    odd = _odd_sites(partition)
    stored = block.reshape(-1, 4, 2, 3, 3)
    result = np.empty_like(block)
    for direction in range(4):
        backward = np.zeros((*odd.shape, 3, 3), np.complex128)
        backward[odd] = stored[:, direction, 1]
        links = partition.shifted(backward, direction, 1)
        links[odd] = stored[:, direction, 0]
        result[..., direction, :, :] = links
    return result


FORMAT = Format(
    _recognises,
    _read_header,
    FormatWriter(_encoding, _frame),
    to_file=_to_file,
    from_file=_from_file,
)
