"""Read a run folder. Serial, and safe on a live run: it takes no lock and writes nothing."""

import hashlib
import logging
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import h5py
import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import RunSettings, Settings
from lattice_mpi.storage.container import DamagedFile, opened, read_checked, read_slabs, verify
from lattice_mpi.storage.field import stored_settings
from lattice_mpi.storage.folder import RunFolder
from lattice_mpi.storage.segment import check_name

# A live run removes old checkpoints, perhaps the one that we have just listed.
_ATTEMPTS = 20

_Blocks = dict[str, np.ndarray]
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stretch:
    """Consecutive trajectories made with the same masses μ, integrator and solver.

    Attributes
    ----------
    settings
        The settings that they were made with.
    columns
        One array for each statistic, with one entry a trajectory.
    """

    settings: Settings
    columns: dict[str, np.ndarray] = field(repr=False)
    _blocks: tuple[Path | _Blocks, ...] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.columns["trajectory"])

    def after(self, trajectory: int) -> "Stretch":
        """The part that comes after a trajectory; it may be empty."""
        later = self.columns["trajectory"] > trajectory
        return replace(self, columns={name: data[later] for name, data in self.columns.items()})

    def blocks(self, force: str) -> tuple[np.ndarray, np.ndarray]:
        """A force's |F|² at the start of trajectories, summed over 2⁴ blocks of sites.

        Returns
        -------
        trajectories
            The trajectories for which blocks were stored.
        blocks
            An array [sample, t/2, x/2, y/2, z/2].
        """
        if f"{force}_start" not in self.columns:
            raise InputError(f"this stretch has no force named {force}")
        numbers = [np.empty(0, np.int64)]
        samples = [np.empty((0, *(extent // 2 for extent in self.settings.lattice.extents)))]
        for source in self._blocks:
            if isinstance(source, Path):
                with opened(source) as file:
                    source = _read_blocks(source, file, only=force)
            if source:
                wanted = np.isin(source["trajectory"], self.columns["trajectory"])
                numbers.append(source["trajectory"][wanted])
                samples.append(source[force][wanted])
        return np.concatenate(numbers), np.concatenate(samples)


@dataclass(frozen=True)
class Run:
    """A run folder, up to its newest sound checkpoint.

    Attributes
    ----------
    folder, settings
        Where it is, and the settings of its last trajectory.
    trajectories
        How many are done, thermalisation included.
    stretches
        The statistics, oldest first.
    checkpoint, links_sha256
        The checkpoint, which is also a field file, and the SHA-256 of its `/links`.
    fields
        The saved fields, by trajectory.
    problems
        The files that were passed over because they are damaged or missing.
    """

    folder: Path
    settings: Settings
    trajectories: int
    stretches: tuple[Stretch, ...]
    checkpoint: Path
    links_sha256: str
    fields: dict[int, Path]
    problems: tuple[str, ...]

    @property
    def thermalise(self) -> int | None:
        """How many trajectories stay out of averages; None if the run file did not say."""
        return self.settings.run.thermalise


@dataclass(frozen=True)
class _Part:
    """The statistics in one file."""

    stretch: int
    first: int
    settings: Settings
    table: np.ndarray | None
    blocks: Path | _Blocks


def is_run_folder(path: Path) -> bool:
    """Whether a run has been started in this folder."""
    return bool(RunFolder(path).checkpoints())


def find_runs(path: Path) -> list[Path]:
    """The folder itself if it is a run, or else the runs directly under it."""
    if is_run_folder(path):
        return [path]
    return sorted(filter(is_run_folder, path.iterdir())) if path.is_dir() else []


def read_run(path: Path, quiet: bool = False) -> Run:
    """Read a run. Damaged files are passed over, with a warning unless `quiet`."""
    folder = RunFolder(Path(path))
    for _ in range(_ATTEMPTS):
        try:
            run = _read_once(folder)
        except FileNotFoundError:
            continue
        for problem in () if quiet else run.problems:
            _log.warning("warning: %s", problem)
        return run
    raise InputError(f"{path}: its files vanish before they can be read; try again")


def _read_once(folder: RunFolder) -> Run:
    problems: list[str] = []
    for trajectories, checkpoint in reversed(folder.checkpoints()):
        try:
            newest, digest = _read_checkpoint(checkpoint, trajectories)
        except DamagedFile as damage:
            problems.append(str(damage))
            continue
        parts = [*_read_sealed(folder, newest.first, problems), newest]
        run_table = replace(newest.settings.run, output=folder.path.absolute())
        return Run(
            folder=folder.path,
            settings=replace(newest.settings, run=run_table),
            trajectories=trajectories,
            stretches=_join(parts, run_table),
            checkpoint=checkpoint,
            links_sha256=digest,
            fields={number: path for number, path in folder.fields() if number <= trajectories},
            problems=tuple(problems),
        )
    if problems:
        raise InputError(f"{folder.path} has no sound checkpoint: {'; '.join(problems)}")
    raise InputError(_why_no_run(folder.path))


def _why_no_run(path: Path) -> str:
    if not path.is_dir():
        return f"{path}: no such folder; give the folder that run.output names"
    if runs := find_runs(path):
        return f"{path} holds several runs; choose one of {', '.join(map(str, runs))}"
    return f"{path} is not a run folder, or its run has not yet written a checkpoint"


def _read_checkpoint(path: Path, trajectory: int) -> tuple[_Part, str]:
    verify(path)
    with opened(path) as file:
        check_name(path, file, trajectory)
        digest = hashlib.sha256()
        for slab in read_slabs(file["links"]):
            digest.update(slab.data.data)
        # The blocks are read now, since a live run will remove the file.
        return _read_part(path, file, _read_blocks(path, file)), digest.hexdigest()


def _read_sealed(folder: RunFolder, end: int, problems: list[str]) -> list[_Part]:
    """The statistics of the trajectories before `end`."""
    parts = []
    expected = 1
    for first, last, path in folder.segments():
        if first < expected or last >= end:
            continue
        if first > expected:
            problems.append(_missing(folder, expected, first - 1))
        expected = last + 1
        try:
            with opened(path) as file:
                check_name(path, file, last)
                parts.append(_read_part(path, file, path))
        except DamagedFile as damage:
            problems.append(f"{damage}, so trajectories {first} to {last} are left out")
    if expected < end:
        problems.append(_missing(folder, expected, end - 1))
    return parts


def _missing(folder: RunFolder, first: int, last: int) -> str:
    return f"{folder.path}: the statistics of trajectories {first} to {last} are missing"


def _read_part(path: Path, file: h5py.File, blocks: Path | _Blocks) -> _Part:
    return _Part(
        stretch=int(file.attrs["stretch"]),
        first=int(file.attrs["first_trajectory"]),
        settings=stored_settings(file),
        table=read_checked(path, file["statistics"]) if "statistics" in file else None,
        blocks=blocks,
    )


def _read_blocks(path: Path, file: h5py.File, only: str | None = None) -> _Blocks:
    if "blocks" not in file:
        return {}
    names = list(file["blocks"]) if only is None else ["trajectory", only]
    return {name: read_checked(path, file["blocks"][name]) for name in names}


def _join(parts: list[_Part], run_table: RunSettings) -> tuple[Stretch, ...]:
    stretches = []
    filled = [part for part in parts if part.table is not None]
    for _, group in groupby(filled, key=lambda part: part.stretch):
        members = list(group)
        table = np.concatenate([part.table for part in members if part.table is not None])
        stretches.append(
            Stretch(
                replace(members[-1].settings, run=run_table),
                {name: np.ascontiguousarray(table[name]) for name in table.dtype.names or ()},
                tuple(part.blocks for part in members),
            )
        )
    return tuple(stretches)
