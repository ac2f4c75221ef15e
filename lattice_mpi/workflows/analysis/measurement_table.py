"""Runs' measurements as a long table, with one row for each number. Serial."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.analysis.records import Record
from lattice_mpi.errors import InputError
from lattice_mpi.schema.values import DIRECTIONS
from lattice_mpi.storage.reader import Run

COLUMNS = ["run", "trajectory", "observable", "species", "t", "value"]


def measurement_table(
    cuts: Sequence[tuple[Run, int]], root: Path
) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The columns and the rows, of each run under `root` after so many trajectories.

    `species` counts from 1; `t` is a flow time or a time slice. A flow's number on the time
    slice s has [s] after its name.
    """
    if not any(run.measurements for run, _ in cuts):
        raise InputError(
            f"{', '.join(str(run.folder) for run, _ in cuts)}: nothing has been measured; add a "
            "[measure] table to the run file, and resume the run"
        )
    named = [(_name(run.folder, root), run, cut) for run, cut in cuts]
    rows = (
        (name, trajectory, *cells)
        for name, run, cut in named
        for trajectory, record in sorted(run.measurements.items())
        if trajectory > cut
        for cells in _numbers(record)
    )
    return COLUMNS, rows


def _name(folder: Path, root: Path) -> str:
    """Its path under `root`. One that a spreadsheet might take for a formula begins with "./"."""
    name = folder.resolve().name if folder == root else str(folder.relative_to(root))
    return name if name[:1].isalnum() or name[:1] in "._" else f"./{name}"


def _numbers(record: Record) -> Iterator[tuple[str, int | None, float | None, float]]:
    for name, array in record.items():
        *path, word = name.split("/")
        species = int(path[1]) + 1 if path[:1] == ["fermions"] else None
        if path and path != ["flow"]:
            word = name.split("/", 2)[2] if species else name
        values = array.tolist()
        if name == "polyakov":
            for direction, (real, imaginary) in zip(DIRECTIONS, values, strict=True):
                yield f"polyakov_{direction}_re", None, None, real
                yield f"polyakov_{direction}_im", None, None, imaginary
        elif array.ndim == 0:
            yield word, species, None, values
        elif name != f"{(home := '/'.join(path).removesuffix('/slices'))}/t":
            times = record.get(f"{home}/t", np.arange(len(values))).tolist()
            for place, column in enumerate(array.T.tolist() if array.ndim > 1 else [values]):
                label = word + f"[{place}]" * (array.ndim > 1)
                yield from ((label, species, t, x) for t, x in zip(times, column, strict=True))
