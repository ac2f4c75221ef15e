"""Read a field of any format into blocks, and verify it. Collective, but for headers."""

import logging
import stat
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.schema.values import four_counts
from lattice_mpi.settings.model import Extents, Settings, shown_extents
from lattice_mpi.settings.reader import blaming
from lattice_mpi.storage import field as hdf5
from lattice_mpi.storage.formats import boundary, observables, verdicts
from lattice_mpi.storage.formats.encoding import Encoding, reunitarise
from lattice_mpi.storage.formats.header import Header
from lattice_mpi.storage.formats.registry import FOREIGN
from lattice_mpi.storage.formats.transfer import Selection, read_slices
from lattice_mpi.storage.links import ends_open
from lattice_mpi.theory.groups import Group

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class VerifiedField:
    """This rank's links in their group, and the plaquette of the links as stored.

    `ran_periodic` is set if the file shows that its writer's quarks were periodic in time.
    """

    block: np.ndarray
    group: Group
    plaquette: float
    reunitarised: bool
    warnings: tuple[str, ...] = ()
    ran_periodic: bool = False
    is_open: bool = False


def read_header(path: Path, fallback: Extents | None = None) -> Header:
    """Serial: tell the format from the content. `fallback` is for a file that has no extents."""
    with blaming(path):
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError("it is not a regular file; give a gauge-field file")
            with path.open("rb") as file:
                if not (start := file.read(64)).startswith(hdf5.SIGNATURE):
                    return _read_foreign_header(file, start, status.st_size, fallback)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
    own = hdf5.read_field_header(path)
    group = Group.named(own.group)
    return Header(
        "hdf5",
        own.extents,
        Encoding(group.colours, group.colours, "<f8"),
        plaquette=own.plaquette,
        group=group,
        trajectory=own.trajectory,
        seeds=own.seeds,
        stamp=own.stamp,
    )


def read_stated_header(
    path: Path, extents: Sequence[int] | None, group: str | None = None
) -> Header:
    """Serial: as `read_header`, with what a user stated.

    The file must not deny the `extents`. The `group` overrules it, and must hold its links.
    """
    try:
        stated = None if extents is None else cast(Extents, four_counts(extents))
    except ValueError as error:
        raise InputError(f"--extents {error}") from None
    header = read_header(path, stated)
    if stated not in (None, header.extents):
        raise InputError(
            f"{path}: it states the extents {shown_extents(header.extents)}; omit --extents"
        )
    if group is None:
        return header
    try:
        chosen = Group.named(group)
    except ValueError as error:
        raise InputError(f"--group {group}: {error}") from None
    if chosen.colours != header.colours:
        size = f"{header.colours}x{header.colours}"
        raise InputError(f"{path}: its links are {size} matrices, so it is not {chosen.name}")
    return replace(header, group=chosen)


def read_links(path: Path, grid: Partition, group: Group | int) -> np.ndarray:
    """This rank's block of `read_for_run`."""
    return read_for_run(path, grid, group).block


def run_links(path: Path, grid: Partition, settings: Settings) -> np.ndarray:
    """The same, with the group and the boundaries of these settings."""
    return read_for_run(
        path, grid, settings.lattice.gauge_group, settings.action.boundary.is_open
    ).block


def read_for_run(
    path: Path, grid: Partition, group: Group | int, is_open: bool = False
) -> VerifiedField:
    """A run's field, with its warnings logged. A smaller field is repeated periodically.

    A field of another group is refused, and so is an open one unless the run `is_open`. The number
    N stands for SU(N).
    """
    group = group if isinstance(group, Group) else Group(group)
    header = on_root(grid.comm, lambda: read_header(Path(path), grid.extents))
    if header.group or header.colours != group.colours:
        _require_group(path, header.group or Group(header.colours), group)
    if np.mod(grid.extents, header.extents).any():
        raise InputError(
            f"{path}: its extents are {shown_extents(header.extents)}, but lattice.extents are "
            f"{shown_extents(grid.extents)}; each must be the field's, or a multiple of it"
        )
    field = read_field(Path(path), header, grid, group)
    _require_group(path, field.group, group)
    if field.is_open and not is_open:
        raise InputError(f'{path}: it has open boundaries; set action.time_boundary = "open"')
    if is_open and not field.is_open:
        cut = "it is periodic in time, so the links that leave its last time slice are dropped"
        field = replace(field, warnings=(*field.warnings, cut))
    for warning in field.warnings if grid.comm.rank == 0 else ():
        _log.warning("warning: %s: %s", path, warning)
    return field


def start_links(settings: Settings, grid: Partition) -> np.ndarray | None:
    """This rank's block of `run.start`; None for a hot or cold start."""
    start = settings.run.start
    return run_links(start, grid, settings) if isinstance(start, Path) else None


def read_field(
    path: Path, header: Header, partition: Partition, expected: Group | None = None
) -> VerifiedField:
    """The field of this header, repeated as often as fills `partition.extents`.

    `expected` is its group if it holds the links, and neither they nor the header show another.
    """
    wanted = [
        np.arange(cut.start, cut.stop) % extent
        for cut, extent in zip(partition.slices, header.extents, strict=True)
    ]
    if header.format == "hdf5":
        box = tuple(slice(int(indices.min()), int(indices.max()) + 1) for indices in wanted)
        block = hdf5.read_field(path, box, partition.comm)
        block = _repeated(block, [np.arange(cut.start, cut.stop) for cut in box], wanted)
        with blaming(path):
            _refuse_repeated_ends(block, header, partition)
            return _in_its_group(block, header, partition, expected, rounded=False)
    with blaming(path):
        held = [np.flatnonzero(np.bincount(indices)) for indices in wanted]
        block = _repeated(_read_sites(path, header, held, partition), held, wanted)
        block = FOREIGN[header.format].from_file(block, partition)
        _refuse_repeated_ends(block, header, partition)
        return _verified(block, header, partition, expected)


def _refuse_repeated_ends(block: np.ndarray, header: Header, partition: Partition) -> None:
    if header.extents[0] != partition.extents[0] and observables.is_open(block, partition):
        raise InputError(
            f"it has open boundaries, so its {header.extents[0]} time slices cannot be repeated "
            f"to fill {partition.extents[0]}"
        )


def _verified(
    block: np.ndarray, header: Header, partition: Partition, expected: Group | None
) -> VerifiedField:
    """A foreign file's links, freed of boundary signs and of rounding."""
    signs = boundary.remove_signs(block, header.extents, partition)
    rounded = verdicts.is_rounded(block, header, partition)
    traces = []
    if header.link_trace is not None:
        traces.append(observables.link_trace(block, partition))
        if signs:  # the writer may have taken the trace with them
            boundary.negate(signs, block, header.extents, partition)
            traces.append(observables.link_trace(block, partition))
            boundary.negate(signs, block, header.extents, partition)
    field = _in_its_group(block, header, partition, expected, rounded)
    warnings = (
        *verdicts.warnings(header, field.reunitarised),
        *verdicts.check_link_trace(traces, header, field.reunitarised),
        *boundary.warnings(signs, header.format),
    )
    periodic = boundary.ran_periodic(signs, header.format)
    return replace(field, warnings=warnings, ran_periodic=periodic)


def _in_its_group(
    block: np.ndarray, header: Header, partition: Partition, expected: Group | None, rounded: bool
) -> VerifiedField:
    """Links that are in SU(N), or `rounded` from there, once their plaquette has passed."""
    group = verdicts.settled_group(block, header, partition, expected)
    rounded |= verdicts.is_rounded_in(group, block, header, partition)
    plaquette = verdicts.checked_plaquette(block, header, partition, rounded)
    for time in range(len(block)) if rounded else ():
        links = block[time, :, :, :, int(ends_open(block[: time + 1])) :]
        links[...] = reunitarise(links, group)
    is_open = observables.is_open(block, partition)
    return VerifiedField(block, group, plaquette, rounded, is_open=is_open)


def _require_group(path: Path, found: Group, wanted: Group) -> None:
    if found == wanted:
        return
    cure = "give a field of that group"
    if found.colours == wanted.colours:
        cure += f", or if its links lie in it, relabel them with `convert --group {wanted.name}`"
    raise InputError(f"{path}: it is {found.name}, but lattice.group is {wanted.name}; {cure}")


def _read_foreign_header(
    file: BinaryIO, start: bytes, size: int, fallback: Extents | None
) -> Header:
    for format in FOREIGN.values():
        if format.recognises(start):
            file.seek(0)
            return format.read_header(file, size, fallback)
    if len(start) < 64:
        raise InputError(f"it is cut short, or not a gauge field: it has only {size} bytes")
    raise InputError(
        f"it is damaged, or not a gauge field in any of {', '.join(['hdf5', *FOREIGN])}"
    )


def _read_sites(
    path: Path, header: Header, indices: list[np.ndarray], partition: Partition
) -> np.ndarray:
    """The links of the file's sites with these indices, once the checksum has passed."""
    format = FOREIGN[header.format]
    checksum = format.checksum if header.checksum is not None else None
    selection = Selection(header, format, indices)
    # Where a field is repeated, a site counts for the rank that holds its first copy.
    owned = [
        slice(*np.searchsorted(indices[axis], (cut.start, cut.stop)))
        for axis, cut in ((axis, partition.slices[axis]) for axis in format.axes)
    ]
    block = np.empty((*map(len, indices), 4, header.colours, header.colours), np.complex128)
    in_file_order = block.transpose(*format.axes, 4, 5, 6)
    shares = []
    for time, raw in enumerate(read_slices(path, selection, partition.comm)):
        in_file_order[time][..., format.directions, :, :] = header.encoding.decode(raw)
        if checksum and owned[0].start <= time < owned[0].stop:
            sites = raw[tuple(owned[1:])].reshape(-1, raw.shape[-1])
            places = selection.places(time)[tuple(owned[1:])].ravel()
            shares.append(checksum.of_sites(sites, places, header.encoding))
    if checksum:
        verdicts.check_checksum(checksum.total(shares, partition.comm), header)
    return block


def _repeated(block: np.ndarray, held: list[np.ndarray], wanted: list[np.ndarray]) -> np.ndarray:
    """The sites `wanted` along each axis, out of the rising indices that `block` holds."""
    for axis in range(4):
        if not np.array_equal(held[axis], wanted[axis]):
            block = block.take(np.searchsorted(held[axis], wanted[axis]), axis)
    return block
