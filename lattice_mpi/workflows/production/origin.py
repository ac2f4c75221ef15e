"""The seeds of a new run, and warnings where its random numbers may be another's. Serial."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Settings
from lattice_mpi.storage.field import FieldHeader, read_field_header
from lattice_mpi.storage.folder import RunFolder
from lattice_mpi.storage.formats import read_header
from lattice_mpi.storage.seeds import Origin, Seeds, seeds_after

_log = logging.getLogger(__name__)


def new_seeds(settings: Settings, folder: Path, always_derive: bool = False) -> Seeds:
    """For a new run in `folder`. With `always_derive`, any start field of ours changes the seed."""
    run = settings.run
    origin = origin_of(run.start, settings) if isinstance(run.start, Path) else Origin()
    seeds = seeds_after(origin, settings, always_derive)
    if twin := next(_twins(folder, settings, seeds[-1]), None):
        _log.warning(
            f"warning: this run draws the same random numbers as {twin}, so the two are "
            "correlated; for independent runs, start anew without run.seed"
        )
    return seeds


def origin_of(field: Path, settings: Settings) -> Origin:
    """What the field says of itself, or else what the run that it still lies in says."""
    header = read_header(field, settings.lattice.extents)
    if header.seeds:
        return Origin(header.seeds, header.trajectory)
    home = RunFolder(field.parent.parent)
    with suppress(OSError):
        for trajectory, path in home.fields():
            if path == field and (checkpoint := newest_header(home)):
                return Origin(checkpoint.seeds, trajectory)
    return Origin()


def _twins(folder: Path, settings: Settings, stream: int) -> Iterator[Path]:
    """The runs beside `folder` with the same lattice, group and stream."""
    lattice = settings.lattice
    with suppress(OSError):
        for neighbour in sorted(folder.parent.iterdir()):
            header = newest_header(RunFolder(neighbour))
            found = header and (header.extents, header.group, header.seeds[-1:])
            if found == (lattice.extents, lattice.group, (stream,)) and neighbour != folder:
                yield neighbour


def newest_header(folder: RunFolder) -> FieldHeader | None:
    """Of the newest checkpoint that can be read."""
    with suppress(OSError):
        for _, path in reversed(folder.checkpoints()):
            with suppress(OSError, InputError):
                return read_field_header(path)
    return None
