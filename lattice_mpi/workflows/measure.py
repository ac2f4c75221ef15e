"""Measurements on stored fields. All calls are collective."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.measurements.gap import gap_warnings
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.measure import STORED_FIELD_ACCURACY, MeasureSettings
from lattice_mpi.settings.model import Settings, shown_extents
from lattice_mpi.settings.reader import Overrides
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.formats import read_for_run, read_header
from lattice_mpi.workflows.prepare import prepare

_FLOW_KEYS = ("t", "e_plaquette", "e_clover", "q")
_SPECIES_KEYS = (
    *("c_pp", "c_ap", "c_v"),
    *("lowest_eigenvalue", "highest_eigenvalue", "smeared_plaquette"),
)
_AS_IN_HIREP = (
    "the sign in this file cancels the antiperiodic boundary, as it does in HiRep, so the quarks "
    "are periodic in time; for antiperiodic ones, `convert` the file first"
)


def measure(
    run_file: str | PathLike[str],
    fields: str | PathLike[str] | Iterable[str | PathLike[str]],
    overrides: Overrides = (),
    *,
    threads: int = 1,
) -> dict[str, Any]:
    """Measure loops, the gradient flow, mesons and eigenvalues on stored fields.

    Under `mpirun` or `srun` every rank must make the same call.

    Parameters
    ----------
    run_file
        A run file; only its lattice, action, solver, seed and `[measure]` table matter.
    fields
        Gauge fields of that group and size, in any format.
    overrides
        Settings that replace the file's.
    threads
        Threads in each rank.

    Returns
    -------
    dict
        `fields`: for each its `file`, `trajectory`, `plaquette`, `rectangle`, `polyakov`, `flow`,
        `fermions` (a list by species), `mvm`, `seconds` and `failed`; and `warnings`. What was
        turned off, or failed, is None; a flow has empty lists then.
    """
    settings, grid = prepare(Path(run_file), overrides, require=())
    paths = [Path(fields)] if isinstance(fields, str | PathLike) else list(map(Path, fields))
    if not paths:
        raise InputError("measure needs at least one field")
    trajectories = on_root(grid.comm, lambda: [_trajectory(path, settings) for path in paths])
    return _measure_each(_accurate(settings), grid, threads, zip(paths, trajectories, strict=True))


def _accurate(settings: Settings) -> Settings:
    stated = settings.measure or MeasureSettings()
    table = replace(
        stated,
        correlator_accuracy=stated.correlator_accuracy or STORED_FIELD_ACCURACY,
        eigenvalue_accuracy=stated.eigenvalue_accuracy or STORED_FIELD_ACCURACY,
    )
    return replace(settings, measure=table)


def _trajectory(path: Path, settings: Settings) -> int | None:
    """Serial: the number that a field states, once its header is found to fit."""
    extents = settings.lattice.extents
    header = read_header(path, extents)
    if header.extents != extents:
        raise InputError(
            f"{path}: its extents are {shown_extents(header.extents)}, but lattice.extents are "
            f"{shown_extents(extents)}; add --set lattice.extents={shown_extents(header.extents)}"
        )
    return header.trajectory


def _measure_each(
    settings: Settings, grid: ProcessGrid, threads: int, fields: Iterable[tuple[Path, int | None]]
) -> dict[str, Any]:
    # Imported late: a refused job need not wait for numba.
    from lattice_mpi.kernels.threads import use_threads
    from lattice_mpi.lattice.gauge_field import GaugeField
    from lattice_mpi.lattice.lattice import Lattice
    from lattice_mpi.measurements.suite import Measurer

    use_threads(threads)
    gauge = GaugeField(Lattice(grid), settings.lattice.gauge_group)
    found, warnings = [], []
    for path, trajectory in fields:
        field = read_for_run(path, grid, gauge.group)
        gauge.set_block(field.block)
        measurer = Measurer(gauge, settings)
        if field.ran_periodic and settings.fermions and settings.action.time_boundary != "periodic":
            measurer = Measurer(gauge, changed(settings, {"action.time_boundary": "periodic"}))
            warnings.append(f"{path}: {_AS_IN_HIREP}")
        del field  # its copy of the links would add to the peak of memory
        # A field with no number still needs noise of its own, in whichever job it is measured.
        fingerprint = zlib.crc32(f"{gauge.plaquette():.10f}".encode())
        record = measurer.measure(fingerprint if trajectory is None else trajectory)
        found.append({"file": str(path), "trajectory": trajectory} | _nested(record, settings))
        warnings += [
            f"{path}: {text}" for text in measurer.failures + gap_warnings(record, settings)
        ]
    return {"fields": found, "warnings": warnings}


def _nested(record: Mapping[str, np.ndarray], settings: Settings) -> dict[str, Any]:
    """A record in JSON's types, with a table for the flow and one for each species."""
    result: dict[str, Any] = {
        "flow": {key: [] for key in _FLOW_KEYS},
        "fermions": [dict.fromkeys(_SPECIES_KEYS) for _ in settings.fermions],
    }
    for name, value in record.items():
        *folders, key = name.split("/")
        table = result
        for folder in folders:
            table = table[int(folder)] if isinstance(table, list) else table.setdefault(folder, {})
        table[key] = int(value) if name in ("mvm", "failed") else value.tolist()
    return result
