"""Add to a run folder, so that a crash at any moment leaves a run that can be resumed.

Renaming a checkpoint into place is the only step that commits anything. Statistics files and saved
fields are copies of what a checkpoint has already committed. Everything here is collective, and
needs the folder's lock.
"""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi import __version__
from lattice_mpi.errors import InputError, LatticeError, explaining_write_errors
from lattice_mpi.parallel.collective import on_root, together
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.settings.model import FEWEST_CHECKPOINTS, Settings
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.settings.tolerance import tightened, with_cg_where_needed
from lattice_mpi.storage.atomic import remove_partial_files
from lattice_mpi.storage.container import DamagedFile, opened, write_file
from lattice_mpi.storage.continuation import (
    check_continuation,
    forced_accepts,
    same_algorithm,
    with_stored_choices,
)
from lattice_mpi.storage.field import FieldHeader, read_field, write_field
from lattice_mpi.storage.folder import RunFolder
from lattice_mpi.storage.formats import write_links
from lattice_mpi.storage.lock import Lock
from lattice_mpi.storage.migrations import run_attributes
from lattice_mpi.storage.records import RecordKind
from lattice_mpi.storage.schedule import is_measured, is_multiple, is_saved, needs_sign
from lattice_mpi.storage.seeds import Seeds
from lattice_mpi.storage.segment import Segment, check_name, read_segment
from lattice_mpi.storage.sizes import SEGMENT_ROWS, sample_bytes, segment_array_limit
from lattice_mpi.storage.stamp import Stamp, parse_stamp, stamp_of

_log = logging.getLogger(__name__)


class RunWriter:
    """The record of a run. Call `resume` first. `seeds` matter only if the run is new."""

    def __init__(
        self, path: Path, settings: Settings, grid: Partition, lock: Lock, seeds: Seeds = ()
    ) -> None:
        self.settings = settings
        self.forced_accepts = forced_accepts(settings)
        self.seeds = seeds or (settings.run.noise_seed,)
        self.tightening = 1.0  # of every tolerance, since a check of reversibility failed
        self.thermalised: bool | None = False  # for the stamp of the last links
        self.chain_state: dict[str, Any] = {}  # what the next trajectory needs besides the links
        self.segment = Segment(settings)
        self.folder = RunFolder(path)
        self._grid = grid
        self._lock = lock
        self._plaquette = 0.0
        self.is_new = True  # until it has a checkpoint
        self.has_uncommitted = True  # whether a crash now would lose something

    @property
    def trajectories(self) -> int:
        """How many trajectories are done."""
        return self.segment.last

    @property
    def chain_settings(self) -> Settings:
        """The settings, with the seed and the tolerances that the run really has."""
        settings = replace(self.settings, run=replace(self.settings.run, seed=self.seeds[-1]))
        return tightened(with_cg_where_needed(settings), self.tightening)

    @property
    def measurement_is_due(self) -> bool:
        """Whether the links after the last trajectory have yet to be measured."""
        return is_measured(self.settings, self.trajectories) and not self._last("measurements")

    @property
    def sign_is_due(self) -> bool:
        """The same for the determinant's sign."""
        return needs_sign(self.settings, self.trajectories) and not self._last("signs")

    @property
    def check_is_due(self) -> bool:
        """The same for reversibility. A check that stopped the run is due again."""
        last = self._last("checks")
        is_open = not last or (last.get("passed") == 0 and "tightening" not in last)
        return is_open and is_multiple(self.trajectories, self.settings.run.reversibility_every)

    @property
    def has_work_left(self) -> bool:
        """Whether a job has anything to do."""
        is_pending = self.measurement_is_due or self.sign_is_due or self.check_is_due
        return self.is_new or is_pending or self.trajectories < self.settings.run.trajectories

    @property
    def needs_checkpoint(self) -> bool:
        """Whether the run may not go on without a checkpoint."""
        return self.has_uncommitted and (self._field_is_due or self._segment_is_full)

    def resume(self) -> np.ndarray | None:
        """The links of the newest sound checkpoint; None if the run is new."""
        comm = self._grid.comm
        damaged: dict[Path, str] = {}
        for trajectory, path in reversed(on_root(comm, self.folder.checkpoints)):
            try:
                links = self._load(path, trajectory)
            except DamagedFile as damage:
                damaged[path] = str(damage)
                continue
            with explaining_write_errors(self.folder.path):
                on_root(comm, lambda: self._tidy(damaged))
            stored, wanted = self.segment.settings, self.settings
            if (stored.run, stored.measure) != (wanted.run, wanted.measure):
                self.segment.settings = replace(stored, run=wanted.run, measure=wanted.measure)
                self.checkpoint(links)
            else:
                self._save_field(links)
            return links
        with explaining_write_errors(self.folder.path):
            on_root(comm, lambda: self._begin(damaged))
        return None

    def start(self, links: np.ndarray, plaquette: float) -> None:
        """Commit a new run's first links, after which it no longer needs `run.start`."""
        self._plaquette = plaquette
        self.checkpoint(links)

    def append(self, row: Mapping[str, float], blocks: Mapping[str, np.ndarray]) -> None:
        """Record the next trajectory, in memory until the next checkpoint."""
        old = self.segment
        same_brackets = ("mvm_brackets" in old.columns) == ("mvm_brackets" in row)
        same_stretch = same_brackets and same_algorithm(old.settings, self.settings)
        same_release = (old.code_version, old.columns) == (__version__, tuple(row))
        if not old.rows:
            self.segment = Segment(self.settings, old.stretch, old.first)
        elif not (same_stretch and same_release) or self._segment_is_full:
            self._seal()
            self.segment = Segment(self.settings, old.stretch + (not same_stretch), old.last + 1)
        self.segment.append(row, blocks)
        self._plaquette = row["plaquette"]
        self.has_uncommitted = True

    def add_record(self, kind: RecordKind, record: Mapping[str, Any], seconds: float) -> None:
        """Record what was found on the links after the last trajectory, and the time it took."""
        self.segment.add_record(kind, self.trajectories, record)
        self.segment.amend_last_row(f"seconds_{kind}", seconds)
        self.has_uncommitted = True

    def checkpoint(self, links: np.ndarray) -> None:
        """Commit the links after the last trajectory together with the statistics and records."""
        grid, done, group = self._grid, self.trajectories, self.settings.lattice.group
        self._lock.confirm()
        write_field(
            self.folder.checkpoint(done),
            links,
            grid,
            FieldHeader(group, grid.extents, self._plaquette, done, self.seeds, self._stamp),
            with_sha256=True,
            attributes={
                "kind": "checkpoint",
                "forced_accepts": self.forced_accepts,
                "chain_state": json.dumps(self.chain_state),
                "tightening": self.tightening,
                **self.segment.attributes(),
            },
            pieces=self.segment.pieces(grid.slices, grid.comm.rank),
        )
        self.is_new = self.has_uncommitted = False
        with explaining_write_errors(self.folder.path):
            on_root(grid.comm, self._remove_old_checkpoints)
        self._save_field(links)

    @property
    def _field_is_due(self) -> bool:
        """Its stamp waits for the sign."""
        return is_saved(self.settings, self.trajectories) and not self.sign_is_due

    @property
    def _stamp(self) -> Stamp:
        return stamp_of(self.settings, self.thermalised, self._last("signs"))

    def _last(self, kind: RecordKind) -> Mapping[str, np.ndarray]:
        """The record of the links after the last trajectory; empty if there is none."""
        return self.segment.records[kind].get(self.trajectories, {})

    @property
    def _segment_is_full(self) -> bool:
        segment = self.segment
        block_bytes = len(segment.block_trajectories) * sample_bytes(segment.settings)
        too_large = block_bytes + segment.record_bytes >= segment_array_limit(segment.settings)
        return too_large or len(segment.rows) >= SEGMENT_ROWS

    def _load(self, path: Path, trajectory: int) -> np.ndarray:
        grid = self._grid
        with together(grid.comm), opened(path) as file:
            check_name(path, file, trajectory)
            found = run_attributes(file)
            stored, forced = from_dict(found["settings"]), int(found["forced_accepts"])
        settings = with_stored_choices(self.settings, stored)
        check_continuation(self.folder.path, stored, forced, settings)
        links = read_field(path, grid.slices, grid.comm)
        with together(grid.comm), opened(path) as file:
            self.segment = read_segment(path, file, grid.slices)
            self.seeds, self.chain_state = tuple(map(int, found["seeds"])), found["chain_state"]
            self._plaquette, self.tightening = float(found["plaquette"]), float(found["tightening"])
            stamp = parse_stamp(found["stamp"])
        self.settings, self.forced_accepts = settings, forced
        self.thermalised = stamp.thermalised if stamp else None
        self.is_new = self.has_uncommitted = False
        return links

    def _seal(self) -> None:
        grid, segment = self._grid, self.segment
        self._lock.confirm()
        write_file(
            self.folder.segment(segment.first, segment.last),
            {"kind": "statistics", "trajectory": segment.last, **segment.attributes()},
            segment.pieces(grid.slices, grid.comm.rank),
            grid.comm,
        )

    def _save_field(self, links: np.ndarray) -> None:
        """Write the saved field, if one is due and no earlier job got as far."""
        grid, done, format = self._grid, self.trajectories, self.settings.run.save_format
        path = self.folder.field(done, format)
        if self._field_is_due and not on_root(grid.comm, path.exists):
            group, stamp = self.settings.lattice.gauge_group, self._stamp
            write_links(path, links, grid, format, done, group=group, seeds=self.seeds, stamp=stamp)

    # The rest runs on rank 0 alone.

    def _begin(self, damaged: Mapping[Path, str]) -> None:
        folder = self.folder
        if damaged:
            raise LatticeError(
                f"{folder.path} has no sound checkpoint: {'; '.join(damaged.values())}. Nothing "
                "was changed. Restore one from a backup, or start from a saved field in a new "
                "run.output"
            )
        if folder.segments() or folder.fields() or folder.damaged():
            raise InputError(
                f"run.output: {folder.path} holds parts of a run but no checkpoint; restore its "
                "checkpoints, or choose another folder"
            )
        self._tidy({})

    def _tidy(self, damaged: Mapping[Path, str]) -> None:
        """Leave in the folder only what belongs to the history that we resume."""
        folder, done = self.folder, self.trajectories
        for subfolder in folder.subfolders:
            subfolder.mkdir(exist_ok=True)
        remove_partial_files(*folder.subfolders)
        for path, damage in damaged.items():
            message = "warning: %s; moved it to %s and went back to trajectory %d"
            _log.warning(message, damage, folder.set_aside(path), done)
        # On other ranks or CPUs the repeated trajectories will differ from these.
        later = [path for number, path in folder.fields() if number > done]
        later += [path for _, last, path in folder.segments() if last > done]
        for path in later:
            message = "warning: %s is ahead of the checkpoint; moved it to %s"
            _log.warning(message, path, folder.set_aside(path))
        for first, _, path in folder.segments():
            if first >= self.segment.first:  # the checkpoint holds these too, and seals them anew
                path.unlink()
        self._remove_old_checkpoints()

    def _remove_old_checkpoints(self) -> None:
        kept = self.settings.run.keep_checkpoints or FEWEST_CHECKPOINTS
        for _, path in self.folder.checkpoints()[:-kept]:
            path.unlink(missing_ok=True)
