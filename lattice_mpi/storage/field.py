"""Our own gauge-field file: HDF5, with `/links` in global order. A checkpoint is one too.

`read_field` and `write_field` are collective.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np

from lattice_mpi.errors import InputError, LatticeError
from lattice_mpi.parallel.collective import SERIAL, Comm, together
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.settings.model import Extents, Settings
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.storage.container import DamagedFile, opened, text, verify, write_file
from lattice_mpi.storage.digest import shared_sha256, stored_sha256
from lattice_mpi.storage.links import link_fault
from lattice_mpi.storage.migrations import run_attributes
from lattice_mpi.storage.seeds import Seeds
from lattice_mpi.storage.slabs import Box, Piece
from lattice_mpi.storage.stamp import Stamp, parse_stamp, stamp_text
from lattice_mpi.theory.groups import Group

SIGNATURE = b"\x89HDF\r\n\x1a\n"  # with which an HDF5 file begins


@dataclass(frozen=True)
class FieldHeader:
    """What a field file says of itself."""

    group: str
    extents: Extents
    plaquette: float
    trajectory: int | None = None
    seeds: Seeds = ()  # see `storage.seeds`; none if its origin is unknown
    stamp: Stamp | None = None
    settings: Settings | None = None  # of a checkpoint, whose segment writes them


def read_field_header(path: Path) -> FieldHeader:
    """Serial: the header alone."""
    with opened(path) as file:
        shape, found = _links(path, file).shape, run_attributes(file)
        return FieldHeader(
            group=found["group"],
            extents=cast(Extents, shape[:4]),
            plaquette=float(found["plaquette"]),
            trajectory=int(found["trajectory"]) if "trajectory" in found else None,
            settings=from_dict(found["settings"]) if "settings" in found else None,
            seeds=tuple(map(int, found.get("seeds", ()))),
            stamp=parse_stamp(found.get("stamp", "")),
        )


def links_sha256(path: Path) -> str:
    """Serial: the digest of a file's links, which is computed if the file does not state it."""
    with opened(path) as file:
        return text(file.attrs.get("links_sha256", "")) or stored_sha256(file["links"])


def read_field(path: Path, box: Box, comm: Comm = SERIAL) -> np.ndarray:
    """Collective: the links in `box`, once the whole file has passed its checksums."""
    verify(path, comm)
    with together(comm), opened(path) as file:
        block = _links(path, file)[tuple(box)]
        if fault := link_fault(block, Group.named(text(file.attrs["group"]))):
            raise DamagedFile(f"{path} is damaged ({fault})")
    return block


def write_field(
    path: Path,
    block: np.ndarray,
    partition: Partition,
    header: FieldHeader,
    *,
    attributes: Mapping[str, Any] | None = None,
    pieces: Mapping[str, Piece] | None = None,
    verified: bool = False,
    with_sha256: bool = False,
) -> None:
    """Collective: replace `path` with a field, and any further `attributes` and `pieces`.

    Links that are not in the header's group are refused, unless the caller has `verified` them.
    `with_sha256` stores their SHA-256, at the pace of one core.
    """
    comm, group = partition.comm, Group.named(header.group)
    if not verified:
        refuse_faulty_links(path, block, comm, group)
    own: dict[str, Any] = {"kind": "field", "group": group.name}
    own |= {"extents": header.extents, "plaquette": header.plaquette}
    if header.trajectory is not None:
        own["trajectory"] = header.trajectory
    if header.seeds:
        own["seeds"] = np.array(header.seeds, "<i8")
    if header.stamp:
        own["stamp"] = stamp_text(header.stamp)
    if group.family == "SU" and not attributes:
        own["format_version"] = 1  # a plain field needs nothing newer
    shape, origin = (*header.extents, *block.shape[4:]), (*partition.origin, 0, 0, 0)
    links = Piece(shape, origin, np.asarray(block, np.complex128))
    if with_sha256:
        own["links_sha256"] = shared_sha256(links, comm)
    write_file(path, {**own, **(attributes or {})}, {"links": links, **(pieces or {})}, comm)


def refuse_faulty_links(path: Path, block: np.ndarray, comm: Comm, group: Group | None) -> None:
    """Collective: raise unless the links meant for `path` lie in `group`, by default SU(N)."""
    with together(comm):
        if fault := link_fault(block, group):
            raise LatticeError(f"{path} was not written: {fault}")


def _links(path: Path, file: h5py.File) -> h5py.Dataset:
    if text(file.attrs["kind"]) == "statistics":
        raise InputError(f"{path} holds statistics, not a field; use a checkpoint or a saved field")
    return file["links"]
