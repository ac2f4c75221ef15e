"""ILDG: LIME records of XML around the links, which are in NERSC's order."""

import re
import struct
import zlib
from typing import BinaryIO

import numpy as np

from lattice_mpi import __version__
from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents
from lattice_mpi.settings.values import DIRECTIONS
from lattice_mpi.storage.formats.encoding import Encoding, matrix_encodings
from lattice_mpi.storage.formats.header import (
    Checksum,
    Format,
    Header,
    hexadecimal,
    number,
    settle_encoding,
    settle_extents,
    shown_text,
    trajectory_number,
)

_MAGIC = b"\x45\x67\x89\xab"
_RECORD = struct.Struct(">4sHHQ128s")  # magic, version, flags, length, type
_BEGINS_MESSAGE, _ENDS_MESSAGE = 0x8000, 0x4000
_LINKS = "ildg-binary-data"
_MAX_RECORDS = 1000
_MAX_XML = 2**16

_Records = dict[str, tuple[int, int]]


def _read_header(file: BinaryIO, size: int, fallback: Extents | None) -> Header:
    records = _find_records(file, size)
    if _LINKS not in records:
        raise InputError(f"it is cut short, or not a gauge field: it has no {_LINKS} record")

    def tags(record: str, root: str = "") -> dict[str, str]:
        """The innermost elements, if `root` is there. Real files have XML that no parser takes."""
        offset, length = records.get(record, (0, 0))
        file.seek(offset)
        text = file.read(min(length, _MAX_XML)).decode("latin-1")
        found = re.findall(r"<(\w+)>([^<>]*)</", text) if f"<{root}" in text else []
        return {tag: value.strip() for tag, value in found}

    described, sums = tags("ildg-format"), tags("scidac-checksum")
    notes = tags("scidac-record-xml", "usqcdInfo")  # other notes normalise as their writer likes
    stated = [described.get(f"l{direction}") for direction in DIRECTIONS]
    dims = tags("scidac-private-file-xml").get("dims", "").split()
    if None in stated and len(dims) == 4:
        stated = [dims[3], *dims[:3]]
    extents = settle_extents(stated, fallback)
    candidates = matrix_encodings(short_rows="rows" in described)
    encoding, warnings = settle_encoding(
        file, *records[_LINKS], extents, _stated_encoding(described), candidates
    )
    checksum = None
    if "scidac-checksum" in records:
        checksum = tuple(hexadecimal(name, sums.get(name, "")) for name in ("suma", "sumb"))
    update = notes.get("update", "")
    return Header(
        "ildg",
        extents,
        encoding,
        offset=records[_LINKS][0],
        plaquette=number("plaq", notes.get("plaq"), float),
        link_trace=number("linktr", notes.get("linktr"), float),
        checksum=checksum,
        trajectory=trajectory_number(update),
        warnings=warnings,
    )


def _find_records(file: BinaryIO, size: int) -> _Records:
    """The offset and length of each record's data, by type."""
    records: _Records = {}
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
        if magic != _MAGIC:
            raise InputError(f"it is damaged: no LIME record begins at byte {position:,}")
        position += _RECORD.size
        if position + length > size:
            raise InputError(
                f"it is cut short, or damaged: the record {shown_text(kind)} claims {length:,} "
                f"bytes, and {size - position:,} are left"
            )
        if kind == _LINKS and kind in records:
            raise InputError("it holds several fields; split it with a LIME tool first")
        records.setdefault(kind, (position, length))
        position += length + -length % 8
    raise InputError(f"it has more LIME records than the limit of {_MAX_RECORDS}")


def _stated_encoding(described: dict[str, str]) -> Encoding | None:
    field = re.fullmatch(r"su([2-8])gauge", described.get("field", "").lower())
    real = {"32": ">f4", "64": ">f8"}.get(described.get("precision", ""))
    if not field or not real:
        return None
    colours = int(field[1])
    short = described.get("rows") == str(colours - 1)
    return Encoding(colours, colours - 1 if short else colours, real)


def _frame(header: Header) -> tuple[bytes, bytes]:
    """The records of a SciDAC file around ILDG's own, so that QIO's readers accept it too."""
    t, x, y, z = header.extents
    colours, trajectory = header.colours, header.trajectory or 0
    suma, sumb = header.checksum or (0, 0)
    dims = _xml("scidacFile", version=1.1, spacetime=4, dims=f"{x} {y} {z} {t} ", volfmt=0)
    datum = _xml(
        "scidacRecord",
        version=1.1,
        date="unknown",
        recordtype=0,
        datatype=f"QDP_D{colours}_ColorMatrix",
        precision="D",
        colors=colours,
        spins=1,
        typesize=header.encoding.site_bytes // 4,
        datacount=4,
    )
    notes = _xml(
        "usqcdInfo",
        version=1.0,
        plaq=f"{header.plaquette:.15f}",
        linktr=f"{header.link_trace:.15f}",
        info=f"lattice-mpi {__version__}",
        update=trajectory,
    )
    described = _xml(
        'ildgFormat xmlns="http://www.lqcd.org/ildg"',
        version=1.0,
        field=f"su{colours}gauge",
        precision=64,
        lx=x,
        ly=y,
        lz=z,
        lt=t,
    )
    before = (
        _record("scidac-private-file-xml", dims, _BEGINS_MESSAGE),
        _record("scidac-file-xml", _xml("info", title="gauge field"), _ENDS_MESSAGE),
        _record("scidac-private-record-xml", datum, _BEGINS_MESSAGE),
        _record("scidac-record-xml", notes),
        _record("ildg-format", described),
        _record("ildg-data-lfn", f"lfn://lattice-mpi/{trajectory}"),
        _RECORD.pack(_MAGIC, 1, 0, header.data_bytes, _LINKS.encode()),
    )
    sums = _xml("scidacChecksum", version=1.0, suma=f"{suma:08x}", sumb=f"{sumb:08x}")
    return b"".join(before), _record("scidac-checksum", sums, _ENDS_MESSAGE)


def _xml(root: str, **elements: object) -> str:
    inside = "".join(f"<{tag}>{value}</{tag}>" for tag, value in elements.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}>{inside}</{root.split()[0]}>'


def _record(kind: str, text: str, flags: int = 0) -> bytes:
    data = text.encode()
    return _RECORD.pack(_MAGIC, 1, flags, len(data), kind.encode()) + data + bytes(-len(data) % 8)


def _scidac_checksum(sites: np.ndarray, places: np.ndarray, _encoding: Encoding) -> np.ndarray:
    as_bytes = sites.view(f"V{sites.shape[-1]}").ravel().tolist()
    crcs = np.fromiter(map(zlib.crc32, as_bytes), np.uint64, len(sites))
    words = []
    for modulus in (29, 31):
        moved = crcs << (places % modulus).astype(np.uint64)
        words.append(np.bitwise_xor.reduce((moved | moved >> np.uint64(32)).astype(np.uint32)))
    return np.array(words)


FORMAT = Format(
    lambda start: start.startswith(_MAGIC),
    _read_header,
    encoding=lambda colours, _extents: Encoding(colours, colours),
    frame=_frame,
    axes=(0, 3, 2, 1),
    directions=(1, 2, 3, 0),
    checksum=Checksum(2, _scidac_checksum, np.bitwise_xor),
    plaquette_tolerance=1e-5,
)
