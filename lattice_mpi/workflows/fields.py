"""Inspect and convert gauge-field files. Both functions are collective."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lattice_mpi.errors import InputError
from lattice_mpi.files import refuse_existing
from lattice_mpi.interop.qcdml import Owner
from lattice_mpi.parallel.collective import on_root, together
from lattice_mpi.parallel.memory import require_memory
from lattice_mpi.parallel.partition import Partition, largest_shape
from lattice_mpi.settings.model import shown_extents
from lattice_mpi.statistics.estimates import finite_or_none
from lattice_mpi.storage.formats.header import Header
from lattice_mpi.storage.formats.reading import VerifiedField, read_field, read_stated_header
from lattice_mpi.storage.formats.registry import FORMATS
from lattice_mpi.storage.formats.writing import check_format, write_field
from lattice_mpi.storage.stamp import Stamp
from lattice_mpi.theory.groups import Group
from lattice_mpi.workflows.sharing import share

_SUFFIXES = {".h5": "hdf5", ".lime": "ildg"} | {f".{name}": name for name in FORMATS}
# The block, and for openQCD a reordered copy and three quarters of one in shifts.
_COPIES = {"openqcd": 2.75}
_USUAL_COPIES = 1.25


def info(
    field: str | Path, *, extents: Sequence[int] | None = None, group: str | None = None
) -> dict[str, Any]:
    """Read a gauge field, and verify its checksum, its plaquette and that it lies in its group.

    Parameters
    ----------
    field
        A file in any format; its content tells which.
    extents
        The lattice's (t, x, y, z), for a file that does not state them.
    group
        Such as "Sp4": take the field as one of this group, which must hold its links. By default
        it is the one that the file names, or else the one that the links show.

    Returns
    -------
    dict
        `format`, `group`, `extents`, `plaquette`, `precision` in bits, `trajectory` or None,
        `verified`, which lists the checks that the file allowed, and `warnings`. Also `seeds`,
        `beta`, `kappa`, and our stamp's `made_with`, `thermalised` and `determinant_sign`, each
        only if the file records it.
    """
    path = Path(field)
    header = on_root(MPI.COMM_WORLD, lambda: read_stated_header(path, extents, group))
    return _on_blocks(path, header, header.format, lambda _field, _partition: None)


def convert(
    source: str | Path,
    target: str | Path,
    format: str | None = None,
    *,
    extents: Sequence[int] | None = None,
    overwrite: bool = False,
    group: str | None = None,
    collaboration: str | None = None,
    project: str | None = None,
    author: str | None = None,
    institution: str | None = None,
    machine: str | None = None,
    license: str | None = None,
) -> dict[str, Any]:
    """Verify a gauge field, and write it in double precision in another format.

    Given a run folder, it writes all thermalised configurations into the folder `target`, with
    their checksums. They are then by default ILDG files, with metadata in QCDml.

    Parameters
    ----------
    source, target
        The file to read, and the one to write. `target` appears whole or not at all.
    format
        "hdf5", "nersc", "ildg", "openqcd" or "hirep". By default, the suffix of `target` tells.
    extents
        The lattice's (t, x, y, z), for a source that does not state them.
    overwrite
        Replace `target` if it exists.
    group
        As for `info`; `target` is labelled with it.
    collaboration, project, author, institution, machine, license
        For the metadata of a run. The first two also begin its logical file names.

    Returns
    -------
    dict
        What `info` gives for `source`, but with the new `format`, and with `source_format` and
        `output`. For a run: `output`, `format`, `group`, `extents`, the `files`, the number of
        `new_files`, the file of `checksums`, and `warnings`.
    """
    source, target = Path(source), Path(target)
    told = {"collaboration": collaboration, "project": project, "author": author}
    told |= {"institution": institution, "machine": machine, "license": license}
    given = {word: text for word, text in told.items() if text is not None}
    if on_root(MPI.COMM_WORLD, source.is_dir):
        if extents or group:
            raise InputError("--extents and --group are for single files; a run states its own")
        chosen = (format or "ildg").lower()

        def one(field: Path, path: Path, stamp: Stamp, prefix: str) -> dict[str, Any]:
            return _converted(field, path, chosen, None, None, True, stamp, prefix)

        return share(source, target, chosen, Owner(**given), overwrite, one)
    if given:
        raise InputError(f"--{min(given)}: is for the metadata of a whole run; name its folder")
    name = format.lower() if format else _SUFFIXES.get(target.suffix.lower())
    if name is None:
        raise InputError(f"{target}: give --format, as one of {', '.join(FORMATS)}")
    return _converted(source, target, name, extents, group, overwrite)


def _converted(
    source: Path,
    target: Path,
    name: str,
    extents: Sequence[int] | None,
    group: str | None,
    overwrite: bool,
    stamp: Stamp | None = None,
    lfn_prefix: str | None = None,
) -> dict[str, Any]:
    def checked_header() -> Header:
        header = read_stated_header(source, extents, group)
        check_format(name, header.group or Group(header.colours), header.extents)
        refuse_existing(target, overwrite)
        if not target.parent.is_dir():
            raise InputError(f"{target}: there is no folder {target.parent}")
        return header

    def write(field: VerifiedField, partition: Partition) -> None:
        plaquette = None if field.reunitarised else field.plaquette
        write_field(
            target,
            field.block,
            partition,
            name,
            header.trajectory,
            plaquette,
            group=field.group,
            seeds=header.seeds,
            stamp=stamp or header.stamp,
            lfn_prefix=lfn_prefix,
        )

    header = on_root(MPI.COMM_WORLD, checked_header)
    result = _on_blocks(source, header, name, write)
    return result | {"format": name, "source_format": header.format, "output": str(target)}


def _on_blocks(
    path: Path, header: Header, written: str, job: Callable[[VerifiedField, Partition], None]
) -> dict[str, Any]:
    """Read the field on as many ranks as can share it evenly, do `job`, and describe the field."""
    world = MPI.COMM_WORLD
    copies = max(_COPIES.get(name, _USUAL_COPIES) for name in (header.format, written))
    needed = copies * math.prod(header.extents) * 64 * header.colours**2
    shape = largest_shape(header.extents, world.size)
    employed = world.rank < math.prod(shape)
    comm = MPI.Intracomm(world.Split(int(employed)))
    summary = None
    try:
        # The employed ranks fail together, and the others wait here to hear of it.
        with together(world):
            if employed:
                require_memory(comm, needed, f"{path}: {shown_extents(header.extents)}")
                partition = Partition(header.extents, shape, comm)
                field = read_field(path, header, partition)
                job(field, partition)
                summary = _summary(header, field)
    finally:
        comm.Free()
    return world.bcast(summary)


def _summary(header: Header, field: VerifiedField) -> dict[str, Any]:
    proofs = {
        "checksum": header.checksum is not None or header.format == "hdf5",
        "plaquette": header.plaquette is not None,
        "link trace": header.link_trace is not None,
        "unitarity": True,
    }
    stamped: dict[str, Any] = {}
    if stamp := header.stamp:
        stamped["made_with"] = stamp.action
        stamped["thermalised"] = stamp.thermalised
        stamped["determinant_sign"] = stamp.determinant_sign
        if stamp.factor:
            stamped["log_reweighting_factor"] = finite_or_none(stamp.factor.logarithm)
    return {
        "format": header.format,
        "group": field.group.name,
        "extents": list(header.extents),
        "plaquette": field.plaquette,
        **({"time_boundary": "open"} if field.is_open else {}),
        "precision": header.encoding.bits,
        "trajectory": header.trajectory,
        **({"seeds": list(header.seeds)} if header.seeds else {}),
        **stamped,
        **header.couplings,
        "verified": [name for name, present in proofs.items() if present],
        "warnings": list(field.warnings),
    }
