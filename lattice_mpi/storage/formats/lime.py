"""The LIME container of ILDG and SciDAC files: a row of records, each with a type. Serial."""

import re
import struct
from typing import BinaryIO

from lattice_mpi.errors import InputError
from lattice_mpi.storage.formats.header import shown_text

MAGIC = b"\x45\x67\x89\xab"
BEGINS_MESSAGE, ENDS_MESSAGE = 0x8000, 0x4000
_RECORD = struct.Struct(">4sHHQ128s")  # magic, version, flags, length, type
_MAX_RECORDS = 1000
_MAX_TEXT = 2**16


class LimeFile:
    """An open file. `records` has the offset and length of each record's data, by type."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file = file
        self.records = _find_records(file, size)

    def text(self, kind: str) -> str:
        """The first record of this type; empty if there is none."""
        offset, length = self.records.get(kind, [(0, 0)])[0]
        self._file.seek(offset)
        return self._file.read(min(length, _MAX_TEXT)).decode("latin-1")

    def tags(self, kind: str, root: str = "") -> dict[str, str]:
        """The innermost elements, if `root` is there. Real files have XML that no parser takes."""
        text = self.text(kind)
        found = re.findall(r"<(\w+)>([^<>]*)</", text) if f"<{root}" in text else []
        return {tag: value.strip() for tag, value in found}


def record_start(kind: str, length: int, flags: int = 0) -> bytes:
    """What stands before a record's data."""
    return _RECORD.pack(MAGIC, 1, flags, length, kind.encode())


def record(kind: str, text: str, flags: int = 0) -> bytes:
    """A whole record, padded to 8 bytes."""
    data = text.encode()
    return record_start(kind, len(data), flags) + data + bytes(-len(data) % 8)


def xml(root: str, **elements: object) -> str:
    """A document of one level. An element that is None is left out."""
    given = {tag: value for tag, value in elements.items() if value is not None}
    inside = "".join(f"<{tag}>{value}</{tag}>" for tag, value in given.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}>{inside}</{root.split()[0]}>'


def _find_records(file: BinaryIO, size: int) -> dict[str, list[tuple[int, int]]]:
    records: dict[str, list[tuple[int, int]]] = {}
    position = 0
    for _ in range(_MAX_RECORDS):
        if position >= size:
            return records
        file.seek(position)
        start = file.read(_RECORD.size)
        if len(start) < _RECORD.size:
            raise InputError(f"it is cut short, in the LIME record at byte {position:,}")
        magic, _, _, length, label = _RECORD.unpack(start)
        kind = label.partition(b"\0")[0].decode("latin-1").strip()
        if magic != MAGIC:
            raise InputError(f"it is damaged: no LIME record begins at byte {position:,}")
        position += _RECORD.size
        if position + length > size:
            raise InputError(
                f"it is cut short, or damaged: the record {shown_text(kind)} claims {length:,} "
                f"bytes, and {size - position:,} are left"
            )
        records.setdefault(kind, []).append((position, length))
        position += length + -length % 8
    raise InputError(f"it has more LIME records than the limit of {_MAX_RECORDS}")
