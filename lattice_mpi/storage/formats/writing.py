"""Write a field in any format, whole or not at all. Collective."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.settings.model import Extents
from lattice_mpi.settings.text import refuse_existing
from lattice_mpi.storage import field as hdf5
from lattice_mpi.storage.atomic import replacing
from lattice_mpi.storage.formats import observables
from lattice_mpi.storage.formats.header import Header
from lattice_mpi.storage.formats.partition import Partition
from lattice_mpi.storage.formats.registry import FOREIGN, FORMATS
from lattice_mpi.storage.formats.transfer import Selection, write_slices

if TYPE_CHECKING:
    from lattice_mpi.parallel.grid import ProcessGrid


def write_links(
    path: Path,
    block: np.ndarray,
    grid: "ProcessGrid",
    format: str,
    trajectory: int = 0,
    overwrite: bool = False,
) -> None:
    """Write a run's field. Links that are not in SU(N) are refused."""
    on_root(grid.comm, lambda: refuse_existing(Path(path), overwrite))
    hdf5.refuse_faulty_links(Path(path), block, grid.comm)
    write_field(Path(path), block, Partition.of(grid), format, trajectory)


def check_format(name: str, colours: int, extents: Extents) -> None:
    """Serial: refuse a format that cannot hold such a field."""
    if name not in FORMATS:
        raise InputError(f"{name!r} is not a format; use one of {', '.join(FORMATS)}")
    if name in FOREIGN:
        FOREIGN[name].encoding(colours, extents)


def write_field(
    path: Path,
    block: np.ndarray,
    partition: Partition,
    name: str,
    trajectory: int | None = None,
    plaquette: float | None = None,
) -> None:
    """Replace `path` with links that are in SU(N); their `plaquette` is measured unless given."""
    comm, extents, colours = partition.comm, partition.extents, block.shape[-1]
    check_format(name, colours, extents)
    if plaquette is None:
        plaquette = observables.plaquette(block, partition)
    if name == "hdf5":
        box = partition.slices
        hdf5.write_field(
            path,
            block,
            extents,
            box,
            comm,
            plaquette=plaquette,
            trajectory=trajectory,
            verified=True,
        )
        return
    format = FOREIGN[name]
    header = Header(
        name,
        extents,
        format.encoding(colours, extents),
        plaquette=plaquette,
        link_trace=observables.link_trace(block, partition),
        trajectory=trajectory,
    )
    header = replace(header, offset=len(format.frame(header)[0]))
    indices = [np.arange(cut.start, cut.stop) for cut in partition.slices]
    selection = Selection.of(header, format, indices)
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


def _write_frame(path: Path, header: Header) -> None:
    before, after = FOREIGN[header.format].frame(header)
    with path.open("r+b") as stream:
        stream.write(before)
        stream.seek(header.offset + header.data_bytes)
        stream.write(after)
