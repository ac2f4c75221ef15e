"""Measurements on stored fields. All calls are collective."""

import json
from collections.abc import Iterable
from contextlib import nullcontext
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import InputError, Stopped
from lattice_mpi.measurements.gap import gap_warnings
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.reader import Overrides
from lattice_mpi.storage.lock import locked
from lattice_mpi.workflows.counting import counted
from lattice_mpi.workflows.measure.inputs import load, prepare_to_measure
from lattice_mpi.workflows.measure.provenance import Provenance, Provenances
from lattice_mpi.workflows.measure.results import FieldResult, ResultFolder
from lattice_mpi.workflows.production.stops import Stops, clean_stops

if TYPE_CHECKING:
    from lattice_mpi.lattice.gauge_field import GaugeField

File = str | PathLike[str]


def measure(
    run_file: File,
    fields: File | Iterable[File],
    overrides: Overrides = (),
    *,
    output: File | None = None,
    threads: int = 1,
    device: str = "cpu",
) -> dict[str, Any]:
    """Measure loops, the gradient flow, mesons, eigenvalues and signs on stored fields.

    Under `mpirun` or `srun` every rank must make the same call.

    Parameters
    ----------
    run_file
        A run file; only its lattice, action, solver, seed and `[measure]` table matter.
    fields
        Gauge fields of that group and size, in any format.
    overrides
        Settings that replace the file's.
    output
        A folder that keeps each field's result as it comes. The same call then resumes.
    threads
        Threads in each rank.
    device
        Where the fields lie: ``"cpu"``, ``"opencl"`` or ``"cuda"``.

    Returns
    -------
    dict
        `fields`: for each its `file`, `trajectory`, `thermalised`, `plaquette`, `rectangle`,
        `polyakov`, `flow`, `fermions` (a list by species), `mvm`, `seconds` and `failed`. What was
        turned off, or failed, is None; a flow has empty lists then. Also `averages`; `unreadable`,
        with the `file` and the `reason` of each that was passed over; `unmeasured`, the files that
        a stop without `output` left; and `warnings`.

    Raises
    ------
    Stopped
        On a signal, a STOP file or the time limit, if there is an `output` to resume from.
    InputError
        If the settings are at fault, or no field can be read.
    """
    settings, grid = prepare_to_measure(Path(run_file), overrides, device)
    paths = [Path(fields)] if isinstance(fields, str | PathLike) else list(map(Path, fields))
    if not paths:
        raise InputError("measure needs at least one field")
    comm, place = grid.comm, None if output is None else Path(output)
    folder = ResultFolder(place, settings) if place else None
    if folder:
        on_root(comm, folder.require_fitting)  # before the lock makes it
    with (
        clean_stops(comm, settings.run.wall_time, place, piece="field") as stops,
        locked(place, comm, settings.run.lock_timeout) if place else nullcontext(),
    ):
        if folder:
            on_root(comm, folder.begin)
        job = _Job(settings, grid, threads, stops, folder)
        try:
            for path in counted(paths, "fields", comm.rank == 0):
                job.add(path)
        except Stopped as stop:
            progress = f"{len(job.results)} of {len(paths)} fields"
            if folder:
                raise Stopped(
                    f"{stop}. {place} holds {progress}; the same command resumes"
                ) from None
            job.notes.append(f"{stop}, after {progress}; with --output a job can be resumed")
    if len(job.unreadable) == len(paths):
        others = f"; nor can the other {len(paths) - 1} be read" if len(paths) > 1 else ""
        raise InputError(job.unreadable[0]["reason"] + others)
    return on_root(comm, partial(job.result, paths))


class _Job:
    def __init__(
        self,
        settings: Settings,
        grid: ProcessGrid,
        threads: int,
        stops: Stops,
        folder: ResultFolder | None,
    ) -> None:
        self._settings, self._grid, self._threads = settings, grid, threads
        self._stops, self._folder = stops, folder
        self._provenances = Provenances(settings.lattice.extents)
        self.results: list[FieldResult] = []
        self.unreadable: list[dict[str, str]] = []
        self.notes: list[str] = []

    def add(self, path: Path) -> None:
        """Take a field's stored result, or measure it, or note why it cannot be read."""
        comm, folder = self._grid.comm, self._folder
        try:
            provenance = on_root(comm, lambda: self._provenances.of(path))
            if stored := folder and on_root(comm, lambda: folder.load(path, provenance)):
                return self.results.append(stored)
            self._stops.check()
            loaded = load(self._gauge, path, provenance, self._settings)
        except (InputError, OSError) as error:
            reason = str(error) if str(path) in str(error) else f"{path}: {error}"
            return self.unreadable.append({"file": str(path), "reason": reason})
        result = self._measure(path, provenance, *loaded)
        if folder and not result.record["failed"]:
            on_root(comm, lambda: folder.save(result))
        self._stops.progressed()
        self.results.append(result)

    def result(self, paths: list[Path]) -> dict[str, Any]:
        """Serial."""
        from lattice_mpi.workflows.measure.averages import averages  # loads scipy

        settings, results = self._settings, self.results
        found, warnings = averages(results, settings) if results else (None, [])
        return {
            "fields": [result.as_json(settings) for result in results],
            "averages": found,
            "unreadable": self.unreadable,
            "unmeasured": list(map(str, paths[len(results) + len(self.unreadable) :])),
            "warnings": [
                *(f"{result.path}: {text}" for result in results for text in result.warnings),
                *_other_actions(results, settings),
                *warnings,
                *(f"{each['reason']}. This file is skipped" for each in self.unreadable),
                *self.notes,
            ],
        }

    @cached_property
    def _gauge(self) -> "GaugeField":
        # Imported late: a refused job need not wait for numba.
        from lattice_mpi.backends.cpu.threads import use_threads
        from lattice_mpi.lattice.gauge_field import GaugeField

        use_threads(self._threads)
        return GaugeField.of(self._settings, self._grid)

    def _measure(
        self,
        path: Path,
        provenance: Provenance,
        settings: Settings,
        number: int,
        warnings: list[str],
    ) -> FieldResult:
        from lattice_mpi.measurements.suite import Measurer

        measurer = Measurer(self._gauge, settings)
        record = measurer.measure(number, self._stops.interrupt)
        warnings += measurer.failures + gap_warnings(record, settings)
        if settings.has_weights:
            signs = measurer.weights(number, self._stops.interrupt)
            record |= {name: value + record.get(name, 0) for name, value in signs.items()}
            warnings += measurer.failures
        return FieldResult(path, provenance, self._grid.comm.bcast(record), warnings)


def _other_actions(results: list[FieldResult], settings: Settings) -> list[str]:
    """A sentence for each action, other than the run file's, that some fields were made with."""
    files: dict[str, list[Path]] = {}
    for result in results:
        stamp = result.provenance.stamp
        if differences := stamp and stamp.differences(settings):
            words = (
                f"{key} {_shown(theirs)} ({_shown(ours)} in the run file)"
                for key, (theirs, ours) in differences.items()
            )
            files.setdefault(", ".join(words), []).append(result.path)
    return [
        f"the run file's action differs from the one that generated {first}"
        + (f" and {len(others)} more files" if others else "")
        + f", which had {words}"
        for words, (first, *others) in files.items()
    ]


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value)
