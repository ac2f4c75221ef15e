"""HiRep: N, the extents and the plaquette, then the links in our own order, all big-endian."""

import struct
from typing import BinaryIO

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents
from lattice_mpi.storage.formats.encoding import Encoding
from lattice_mpi.storage.formats.header import (
    Format,
    FormatWriter,
    Header,
    fitting_encodings,
    plausible,
    size_fault,
)
from lattice_mpi.theory.groups import MAX_COLOURS, SIZES, Group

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
    # The header gives only N. The size tells how links are stored, but for Sp(N) against SO(N).
    groups = [Group(colours, family) for family, sizes in SIZES.items() if colours in sizes]
    candidates = dict.fromkeys(
        [*(_encoding(group, extents) for group in groups), Encoding(colours, colours)]
    )
    fitting, unitary = fitting_encodings(file, _HEADER.size, length, extents, candidates)
    # Damage to whole matrices is named better once all are read.
    found = unitary or [encoding for encoding in fitting if not encoding.implied_group]
    if not found and fitting:
        names = " or ".join(map(str, fitting))
        raise InputError(f"it is cut short or damaged: it has the size of {names}, but other data")
    if not found:
        raise size_fault(extents, _encoding(Group(colours), extents), length)
    return Header("hirep", extents, found[0], _HEADER.size, plaquette, group=found[0].implied_group)


def _encoding(group: Group, _extents: Extents) -> Encoding:
    """Quaternions for SU(2), half the rows for Sp(N), and real entries for SO(N)."""
    link = group.link
    return Encoding(link.size, link.rows, quaternion=link.size == 2, real_entries=link.real)


def _frame(header: Header) -> tuple[bytes, bytes]:
    return _HEADER.pack(header.colours, *header.extents, header.plaquette), b""


FORMAT = Format(_recognises, _read_header, FormatWriter(_encoding, _frame))
