"""HiRep: N, the extents and the plaquette, then the links in our own order, all big-endian."""

import math
import struct
from typing import BinaryIO

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents
from lattice_mpi.storage.formats.encoding import Encoding
from lattice_mpi.storage.formats.header import Format, Header, plausible, size_fault
from lattice_mpi.theory.groups import MAX_COLOURS

_HEADER = struct.Struct(">5id")


def _recognises(start: bytes) -> bool:
    if len(start) < _HEADER.size:
        return False
    colours, *extents, _ = _HEADER.unpack_from(start)
    return 2 <= colours <= 64 and plausible(extents)


def _read_header(file: BinaryIO, size: int, _fallback: Extents | None) -> Header:
    colours, t, x, y, z, plaquette = _HEADER.unpack(file.read(_HEADER.size))
    if colours > MAX_COLOURS:
        raise InputError(f"its group is SU{colours}; the largest supported is SU{MAX_COLOURS}")
    extents, length = (t, x, y, z), size - _HEADER.size
    # An SU(2) file holds quaternions or whole matrices, and only its size tells which.
    usual = _encoding(colours, extents)
    for encoding in (usual, Encoding(colours, colours)):
        if math.prod(extents) * encoding.site_bytes == length:
            return Header("hirep", extents, encoding, _HEADER.size, plaquette)
    raise size_fault(extents, usual, length)


def _encoding(colours: int, _extents: Extents) -> Encoding:
    return Encoding(2, 1, quaternion=True) if colours == 2 else Encoding(colours, colours)


def _frame(header: Header) -> tuple[bytes, bytes]:
    return _HEADER.pack(header.colours, *header.extents, header.plaquette), b""


FORMAT = Format(_recognises, _read_header, _encoding, _frame)
