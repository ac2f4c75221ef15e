"""Runs' measurements as a long table, with one row for each number. Serial."""

from collections.abc import Iterator, Sequence
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.observables.ensemble import DIRECTIONS, thermalised_records
from lattice_mpi.observables.history import Record
from lattice_mpi.storage.reader import Run

COLUMNS = ["run", "trajectory", "observable", "species", "t", "value"]


def measurement_table(
    runs: Sequence[Run], thermalised: bool
) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The columns and the rows. `species` counts from 1; `t` is a flow time or a time slice."""
    if not any(run.measurements for run in runs):
        raise InputError(
            f"{', '.join(str(run.folder) for run in runs)}: nothing has been measured; add a "
            "[measure] table to the run file, and resume the run"
        )
    rows = (
        (run.folder.resolve().name, trajectory, *cells)
        for run in runs
        for trajectory, record in sorted(
            (thermalised_records(run) if thermalised else run.measurements).items()
        )
        for cells in _numbers(record)
    )
    return COLUMNS, rows


def _numbers(record: Record) -> Iterator[tuple[str, int | None, float | None, float]]:
    for name, array in record.items():
        *path, word = name.split("/")
        species = int(path[1]) + 1 if path[:1] == ["fermions"] else None
        values = array.tolist()
        if name == "polyakov":
            for direction, (real, imaginary) in zip(DIRECTIONS, values, strict=True):
                yield f"polyakov_{direction}_re", None, None, real
                yield f"polyakov_{direction}_im", None, None, imaginary
        elif array.ndim == 0:
            yield word, species, None, values
        elif name != "flow/t":
            times = record["flow/t"].tolist() if path == ["flow"] else range(len(values))
            yield from ((word, species, t, value) for t, value in zip(times, values, strict=True))
