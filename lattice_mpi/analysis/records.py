"""The histories in a chain's measurements. Serial."""

from collections.abc import Mapping

import numpy as np

from lattice_mpi.statistics.history import History

# What was measured on one field, by name; and all such records, by trajectory.
Record = Mapping[str, np.ndarray]
Records = Mapping[int, Record]

WEIGHT = "weight"  # the name of a field's weight in averages, which is 1 if its record has none


def having(records: Records, *names: str) -> dict[int, Record]:
    """The records in which all these are there and finite, oldest first."""
    return {
        trajectory: record
        for trajectory, record in sorted(records.items())
        if all(name in record and np.isfinite(record[name]).all() for name in names)
    }


def history_of(records: Records, name: str) -> History:
    """One name's values, as an array [measurement, …]."""
    found = having(records, name)
    return on_records(found, np.array([each[name] for each in found.values()]))


def on_records(records: Records, values: np.ndarray) -> History:
    """The history with a value for each of these records."""
    weights = np.array([each.get(WEIGHT, 1.0) for each in records.values()])
    return History(np.array(list(records), int), values, weights if (weights != 1).any() else None)
