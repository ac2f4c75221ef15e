"""MILC's own format: 96 bytes of header, then SU(3) links in single precision, in NERSC's order.

It is in the byte order of the machine that wrote it. We only read it.
"""

import struct
from typing import BinaryIO

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents
from lattice_mpi.storage.formats.encoding import Encoding
from lattice_mpi.storage.formats.header import (
    Checksum,
    Format,
    Header,
    rotated_xors,
    settle_extents,
    size_fault,
)

_HEADER = "5i64si2I"  # magic; x, y, z, t; the date; the order of the sites; two checksums
# The magic numbers are those of MILC's file_types.h.
_MAGIC = 20103
_OBSOLETE = {59354: "versions 1 to 4", 53546: "1996", 0x71626434: "Fermilab"}


def _magic(start: bytes) -> tuple[int, str] | None:
    """The magic number that the file begins with, and its byte order."""
    for number in (_MAGIC, *_OBSOLETE):
        for order in "<>":
            if start.startswith(struct.pack(f"{order}i", number)):
                return number, order
    return None


def _read_header(file: BinaryIO, size: int, _fallback: Extents | None) -> Header:
    offset = struct.calcsize(f"<{_HEADER}")
    start = file.read(offset)
    magic, order = _magic(start) or (_MAGIC, "<")
    if magic in _OBSOLETE:
        raise InputError(
            f"it is in MILC's format of {_OBSOLETE[magic]}; have MILC write it with save_serial"
        )
    if len(start) < offset:
        raise InputError("it is cut short, in its MILC header")
    _, x, y, z, t, _, site_order, *sums = struct.unpack(order + _HEADER, start)
    if site_order:
        raise InputError(
            "it is a MILC checkpoint, with the sites in the order of the ranks that wrote it; "
            "have MILC write it with save_serial"
        )
    extents = settle_extents([str(extent) for extent in (t, x, y, z)], None)
    header = Header("milc", extents, Encoding(3, 3, f"{order}f4"), offset, checksum=tuple(sums))
    if offset + header.data_bytes != size:
        raise size_fault(extents, header.encoding, size - offset)
    return header


def _checksum(sites: np.ndarray, places: np.ndarray, encoding: Encoding) -> np.ndarray:
    words = sites.view(f"{encoding.real[0]}u4")
    per_site = words.shape[-1]
    return rotated_xors(words.ravel(), (per_site * places[:, None] + np.arange(per_site)).ravel())


FORMAT = Format(
    lambda start: _magic(start) is not None,
    _read_header,
    axes=(0, 3, 2, 1),
    directions=(1, 2, 3, 0),
    checksum=Checksum(2, _checksum, np.bitwise_xor),
)
