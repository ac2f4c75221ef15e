"""Write a field in any format, whole or not at all. Collective."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.files import refuse_existing
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.settings.model import OPEN_FORMATS, Extents
from lattice_mpi.storage import field as hdf5
from lattice_mpi.storage.atomic import replacing
from lattice_mpi.storage.formats import observables
from lattice_mpi.storage.formats.encoding import Encoding
from lattice_mpi.storage.formats.header import FormatWriter, Header
from lattice_mpi.storage.formats.registry import FOREIGN, FORMATS
from lattice_mpi.storage.formats.transfer import Selection, write_slices
from lattice_mpi.storage.links import evident_subgroup
from lattice_mpi.storage.stamp import Stamp
from lattice_mpi.theory.groups import Group


def write_links(
    path: Path,
    block: np.ndarray,
    grid: Partition,
    format: str,
    trajectory: int = 0,
    overwrite: bool = False,
    *,
    group: Group | None = None,
    seeds: tuple[int, ...] = (),
    stamp: Stamp | None = None,
) -> None:
    """Write a run's field. Links outside `group`, by default the one they show, are refused."""
    on_root(grid.comm, lambda: refuse_existing(Path(path), overwrite))
    hdf5.refuse_faulty_links(Path(path), block, grid.comm, group)
    group = group or evident_subgroup(block, grid.comm)
    write_field(Path(path), block, grid, format, trajectory, group=group, seeds=seeds, stamp=stamp)


def check_format(name: str, group: Group, extents: Extents) -> None:
    """Serial: refuse a format that cannot hold such a field."""
    if name != "hdf5":
        _writer(name).encoding(group, extents)


def field_bytes(name: str, group: Group, extents: Extents) -> int:
    """Serial: the size of the links in a file of this format."""
    whole = Encoding(group.colours, group.colours)
    encoding = whole if name == "hdf5" else _writer(name).encoding(group, extents)
    return math.prod(extents) * encoding.site_bytes


def write_field(
    path: Path,
    block: np.ndarray,
    partition: Partition,
    name: str,
    trajectory: int | None = None,
    plaquette: float | None = None,
    *,
    group: Group | None = None,
    seeds: tuple[int, ...] = (),
    stamp: Stamp | None = None,
    lfn_prefix: str | None = None,
) -> None:
    """Replace `path` with links that are in `group`, by default SU(N).

    Their `plaquette` is measured unless given. The rest is kept where the format has room.
    """
    comm, extents, group = partition.comm, partition.extents, group or Group(block.shape[-1])
    check_format(name, group, extents)
    if plaquette is None:
        plaquette = observables.plaquette(block, partition)
    if name == "hdf5":
        own = hdf5.FieldHeader(group.name, extents, plaquette, trajectory, seeds, stamp)
        hdf5.write_field(path, block, partition, own, verified=True)
        return
    if observables.is_open(block, partition):
        if name not in OPEN_FORMATS:
            raise InputError(
                f"the field has open boundaries, which the {name} format cannot state; use "
                + " or ".join(OPEN_FORMATS)
            )
        plaquette = observables.plaquette(block, partition, as_in_a_run=False)
    format, writer = FOREIGN[name], _writer(name)
    header = Header(
        name,
        extents,
        writer.encoding(group, extents),
        plaquette=plaquette,
        link_trace=observables.link_trace(block, partition),
        group=group,
        trajectory=trajectory,
        seeds=seeds,
        stamp=stamp,
        lfn_prefix=lfn_prefix,
    )
    header = replace(header, offset=len(writer.frame(header)[0]))
    indices = [np.arange(cut.start, cut.stop) for cut in partition.slices]
    selection = Selection(header, format, indices)
    in_file_order = format.to_file(block, partition).transpose(*format.axes, 4, 5, 6)
    shares = []

    def slices() -> Iterator[np.ndarray]:
        for time, links in enumerate(in_file_order):
            raw = header.encoding.encode(links.take(format.directions, axis=3))
            if format.checksum:
                sites, places = raw.reshape(-1, raw.shape[-1]), selection.places(time).ravel()
                shares.append(format.checksum.of_sites(sites, places, header.encoding))
            yield raw

    with replacing(path, comm) as temporary:
        on_root(comm, temporary.touch)
        write_slices(temporary, selection, slices(), comm)
        if format.checksum:
            header = replace(header, checksum=format.checksum.total(shares, comm))
        on_root(comm, lambda: _write_frame(temporary, header))


def _writer(name: str) -> FormatWriter:
    if name in FOREIGN and (writer := FOREIGN[name].writer):
        return writer
    raise InputError(f"{name!r} is not a format to write in; use one of {', '.join(FORMATS)}")


def _write_frame(path: Path, header: Header) -> None:
    before, after = _writer(header.format).frame(header)
    with path.open("r+b") as stream:
        stream.write(before)
        stream.seek(header.offset + header.data_bytes)
        stream.write(after)
