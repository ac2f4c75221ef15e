"""Read a run folder. Serial, and safe on a live run: it takes no lock and writes nothing.

Its time and memory do not grow with the volume: it reads no blocks until they are asked for, and
large links only if told to verify them, or if their SHA-256 is not stored.
"""

import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import RunSettings, Settings
from lattice_mpi.storage import container
from lattice_mpi.storage.container import DamagedFile, opened, read_checked
from lattice_mpi.storage.field import links_sha256
from lattice_mpi.storage.folder import DESCENT_JOURNAL, RunFolder
from lattice_mpi.storage.migrations import run_attributes
from lattice_mpi.storage.records import RecordKind, Records, species_weights
from lattice_mpi.storage.segment import Part, check_name, read_part
from lattice_mpi.theory.terms import TermDescription

# A live run removes old checkpoints, perhaps the one that we have just listed.
_ATTEMPTS = 20
# A checkpoint up to this size is verified whole, which takes about a tenth of a second.
ALWAYS_VERIFIED_BYTES = 16 << 20

_Result = TypeVar("_Result")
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
    terms
        The description of each term of the action, whose `name` begins the names of its columns.
    """

    settings: Settings
    columns: dict[str, np.ndarray] = field(repr=False)
    _folder: RunFolder | None = field(default=None, repr=False)
    _terms: tuple[TermDescription, ...] = field(default=(), repr=False)

    @property
    def terms(self) -> tuple[TermDescription, ...]:
        return self._terms or self.settings.action.descriptions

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
        folder, wanted = self._folder, self.columns["trajectory"]
        samples = {}
        if folder is not None and len(wanted):
            samples = _patiently(folder, lambda: _read_blocks(folder, force, wanted))
        shape = (len(samples), *(extent // 2 for extent in self.settings.lattice.extents))
        return np.array(list(samples), np.int64), np.array(list(samples.values())).reshape(shape)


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
    measurements, checks
        By trajectory, the named arrays of each measurement and of each check of reversibility.
    signs
        By trajectory, the sign of each species' determinant that can be negative. A measurement's
        record has them too.
    stream
        The seed that its random numbers come from: `run.seed`, or one derived from it.
    """

    folder: Path
    settings: Settings
    trajectories: int
    stretches: tuple[Stretch, ...]
    checkpoint: Path
    links_sha256: str
    fields: dict[int, Path]
    problems: tuple[str, ...]
    measurements: Records = field(repr=False)
    checks: Records = field(repr=False)
    signs: Records = field(repr=False)
    stream: int

    @property
    def thermalise(self) -> int | None:
        """`run.thermalise`; None if the run file did not say."""
        return self.settings.run.thermalise

    @property
    def plaquettes(self) -> tuple[np.ndarray, np.ndarray]:
        """The trajectories of all stretches, and the plaquette after each."""
        trajectories, values = (
            np.concatenate([np.empty(0, int), *(part.columns[name] for part in self.stretches)])
            for name in ("trajectory", "plaquette")
        )
        return trajectories, values


def is_run_folder(path: Path) -> bool:
    """Whether a run has been started in this folder."""
    return bool(RunFolder(path).checkpoints())


def find_runs(path: Path) -> list[Path]:
    """The folder itself if it is a run, or else the runs under it."""
    return [path] if is_run_folder(path) else runs_under(path)


def runs_under(path: Path) -> list[Path]:
    """At any depth, each once. The stages of a descent belong to no ensemble, and are left out."""
    runs, seen = [], set()
    for name, folders, files in os.walk(path, followlinks=True):
        place = Path(name)
        if place.resolve() in seen or (DESCENT_JOURNAL in files and place != path):
            folders.clear()
        elif "checkpoints" in folders and place != path and is_run_folder(place):
            runs.append(place)
        seen.add(place.resolve())
        folders.sort()
    return runs


def read_run(path: Path, quiet: bool = False, verify: bool = False) -> Run:
    """Read a run. Damaged files are passed over, with a warning unless `quiet`.

    With `verify`, every checksum in the checkpoint and the statistics files counts, whatever it
    costs to read them.
    """
    folder = RunFolder(Path(path))
    run = _patiently(folder, lambda: _read_once(folder, verify))
    for problem in () if quiet else run.problems:
        _log.warning("warning: %s", problem)
    return run


def _patiently(folder: RunFolder, read: Callable[[], _Result]) -> _Result:
    for _ in range(_ATTEMPTS):
        try:
            return read()
        except FileNotFoundError:
            continue
    raise InputError(f"{folder.path}: its files vanish before they can be read; try again")


def _read_once(folder: RunFolder, verify: bool) -> Run:
    problems: list[str] = []
    for trajectories, checkpoint in reversed(folder.checkpoints()):
        try:
            newest, digest, stream = _read_checkpoint(checkpoint, trajectories, verify)
        except DamagedFile as damage:
            problems.append(str(damage))
            continue
        parts = [*_read_sealed(folder, newest.first, problems, verify), newest]
        run_table = replace(newest.settings.run, output=folder.path.absolute())
        signs = _joined_records(parts, "signs")
        return Run(
            folder=folder.path,
            settings=replace(newest.settings, run=run_table),
            trajectories=trajectories,
            stretches=_join(parts, run_table, RunFolder(folder.path.absolute())),
            checkpoint=checkpoint,
            links_sha256=digest,
            fields={number: path for number, path in folder.fields() if number <= trajectories},
            problems=tuple(problems),
            measurements={
                number: record | species_weights(signs.get(number, {}))
                for number, record in _joined_records(parts, "measurements").items()
            },
            signs=signs,
            checks=_joined_records(parts, "checks"),
            stream=stream,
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


def _read_checkpoint(path: Path, trajectory: int, verify: bool) -> tuple[Part, str, int]:
    """Its statistics, the SHA-256 of its links, and its stream."""
    with opened(path) as file:
        check_name(path, file, trajectory)
        if verify or path.stat().st_size <= ALWAYS_VERIFIED_BYTES:
            container.verify(path)
        return read_part(path, file), links_sha256(path), int(run_attributes(file)["seeds"][-1])


def _read_sealed(folder: RunFolder, end: int, problems: list[str], verify: bool) -> list[Part]:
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
            if verify:
                container.verify(path)
            with opened(path) as file:
                check_name(path, file, last)
                parts.append(read_part(path, file))
        except DamagedFile as damage:
            problems.append(f"{damage}, so trajectories {first} to {last} are left out")
    if expected < end:
        problems.append(_missing(folder, expected, end - 1))
    return parts


def _missing(folder: RunFolder, first: int, last: int) -> str:
    return f"{folder.path}: the statistics of trajectories {first} to {last} are missing"


def _read_blocks(folder: RunFolder, force: str, wanted: np.ndarray) -> dict[int, np.ndarray]:
    """From wherever they are now: a live run moves them from its checkpoint to a sealed file."""
    samples: dict[int, np.ndarray] = {}
    unread = wanted
    for path in _holders(folder, wanted):
        try:
            with opened(path) as file:
                first, last = file.attrs["first_trajectory"], file.attrs["trajectory"]
                is_here = (first <= unread) & (unread <= last)
                if is_here.any() and "blocks" in file:
                    numbers = read_checked(path, file["blocks/trajectory"])
                    kept = np.isin(numbers, unread)
                    blocks = read_checked(path, file["blocks"][force])
                    samples.update(zip(numbers[kept].tolist(), blocks[kept], strict=True))
        except DamagedFile as damage:
            _log.warning("warning: %s", damage)
            continue
        if not len(unread := unread[~is_here]):
            return dict(sorted(samples.items()))
    raise InputError(
        f"{folder.path}: no sound file holds the blocks of trajectory {unread[0]}; restore it "
        "from a backup"
    )


def _holders(folder: RunFolder, wanted: np.ndarray) -> Iterator[Path]:
    """The files that may hold these trajectories. A segment is sealed before it leaves them."""
    yield from (path for _, path in reversed(folder.checkpoints()))
    for first, last, path in folder.segments():
        if ((first <= wanted) & (wanted <= last)).any():
            yield path


def _joined_records(parts: list[Part], kind: RecordKind) -> Records:
    return {number: record for part in parts for number, record in part.records[kind].items()}


def _join(parts: list[Part], run_table: RunSettings, folder: RunFolder) -> tuple[Stretch, ...]:
    stretches = []
    filled = [part for part in parts if part.columns]
    for _, group in groupby(filled, key=lambda part: part.stretch):
        members = list(group)
        columns = _columns([part.columns for part in members])
        settings = replace(members[-1].settings, run=run_table)
        stretches.append(Stretch(settings, columns, folder, members[-1].terms))
    return tuple(stretches)


def _columns(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """A statistic that a file does not keep is 0 in its rows."""
    return {
        name: np.concatenate([x.get(name, np.zeros(len(x["trajectory"]))) for x in tables])
        for name in dict.fromkeys(name for table in reversed(tables) for name in table)
    }
