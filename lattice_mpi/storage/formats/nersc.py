"""NERSC: a text header of `KEY = value` lines, then the links with x fastest."""

import math
import re
from typing import BinaryIO

import numpy as np

from lattice_mpi import __version__
from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents
from lattice_mpi.storage.formats.encoding import Encoding, matrix_encodings
from lattice_mpi.storage.formats.header import (
    Checksum,
    Format,
    FormatWriter,
    Header,
    count,
    hexadecimal,
    named_group,
    number,
    parse_seeds,
    seeds_text,
    settle_encoding,
    settle_extents,
)
from lattice_mpi.storage.stamp import parse_stamp, stamp_text
from lattice_mpi.theory.groups import Group

_MAX_HEADER = 2**16
_MAX_PADDING = 8  # some writers end the file with a line end
# The header counts the directions x, y, z, t from 1.
_TXYZ = (4, 1, 2, 3)
_REALS = {"IEEE64BIG": ">f8", "IEEE32BIG": ">f4", "IEEE64LITTLE": "<f8", "IEEE32LITTLE": "<f4"}


def _recognises(start: bytes) -> bool:
    return start.lstrip().startswith(b"BEGIN_HEADER")


def _read_header(file: BinaryIO, size: int, fallback: Extents | None) -> Header:
    start = file.read(_MAX_HEADER)
    end = re.search(rb"END_HEADER[ \t]*\r?\n", start)
    if not end:
        raise InputError("it is cut short or damaged: its NERSC header has no END_HEADER")
    lines = (line.partition("=") for line in start[: end.start()].decode("latin-1").split("\n"))
    keys = {key.strip().upper(): value.strip() for key, _, value in lines}
    for axis in _TXYZ:
        if (boundary := keys.get(f"BOUNDARY_{axis}", "").upper()) in ("OPEN", "DIRICHLET"):
            raise InputError(f"BOUNDARY_{axis} is {boundary}; open boundaries are not supported")
    extents = settle_extents([keys.get(f"DIMENSION_{axis}") for axis in _TXYZ], fallback)
    length = size - end.end()
    if length % math.prod(extents) <= _MAX_PADDING:
        length -= length % math.prod(extents)
    encoding, warnings = settle_encoding(
        file, end.end(), length, extents, _stated_encoding(keys), matrix_encodings(short_rows=True)
    )
    return Header(
        "nersc",
        extents,
        encoding,
        offset=end.end(),
        plaquette=number("PLAQUETTE", keys.get("PLAQUETTE"), float),
        link_trace=number("LINK_TRACE", keys.get("LINK_TRACE"), float),
        checksum=(hexadecimal("CHECKSUM", keys["CHECKSUM"]),) if keys.get("CHECKSUM") else None,
        # DATATYPE says SU(N) whatever the group, so the links must tell unless we wrote it.
        group=named_group(keys.get("LATTICE_MPI_GROUP", ""), encoding),
        trajectory=count(keys.get("SEQUENCE_NUMBER", "")),
        seeds=parse_seeds(keys.get("LATTICE_MPI_SEEDS", "")),
        stamp=parse_stamp(keys.get("LATTICE_MPI_STAMP", "")),
        warnings=warnings,
    )


def _stated_encoding(keys: dict[str, str]) -> Encoding | None:
    """None unless the header is explicit: writers disagree on the byte order of a bare IEEE32."""
    datatype = re.fullmatch(r"4D_SU([2-8])_GAUGE(_\1X\1)?", keys.get("DATATYPE", "").upper())
    real = _REALS.get(keys.get("FLOATING_POINT", "").upper())
    if not datatype or not real:
        return None
    colours = int(datatype[1])
    return Encoding(colours, colours if datatype[2] else colours - 1, real)


def _frame(header: Header) -> tuple[bytes, bytes]:
    colours = header.colours
    (checksum,) = header.checksum or (0,)
    keys = {
        "HDR_VERSION": "1.0",
        "DATATYPE": f"4D_SU{colours}_GAUGE_{colours}x{colours}",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{axis}": header.extents[axis % 4] for axis in (1, 2, 3, 4)},
        "LINK_TRACE": f"{header.link_trace:.15f}",
        "PLAQUETTE": f"{header.plaquette:.15f}",
        **{f"BOUNDARY_{axis}": "PERIODIC" for axis in (1, 2, 3, 4)},
        "CHECKSUM": f"{checksum:08x}",
        "ENSEMBLE_ID": "lattice-mpi",
        "ENSEMBLE_LABEL": "lattice-mpi",
        "SEQUENCE_NUMBER": header.trajectory or 0,
        "CREATOR": f"lattice-mpi-{__version__}",
        "LATTICE_MPI_GROUP": (header.group or Group(colours)).name,
        "LATTICE_MPI_SEEDS": seeds_text(header.seeds),
        "LATTICE_MPI_STAMP": stamp_text(header.stamp),
        "FLOATING_POINT": "IEEE64BIG",
    }
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)
    return f"BEGIN_HEADER\n{lines}END_HEADER\n".encode(), b""


def _sum_of_words(sites: np.ndarray, _places: np.ndarray, encoding: Encoding) -> np.ndarray:
    # The order of a double's two words does not matter to the sum.
    return np.array([sites.view(f"{encoding.real[0]}u4").sum(dtype=np.uint32)])


FORMAT = Format(
    _recognises,
    _read_header,
    FormatWriter(lambda group, _extents: Encoding(group.colours, group.colours), _frame),
    axes=(0, 3, 2, 1),
    directions=(1, 2, 3, 0),
    checksum=Checksum(1, _sum_of_words, np.add),
    plaquette_tolerance=1e-5,
)
