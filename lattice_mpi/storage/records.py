"""Records, which only some trajectories have: named arrays such as a measurement's. Serial.

In a file each name is a group, with `trajectory` [sample] and `values` [sample, …]. Where the
samples differ in length they are filled up with NaN, and `length` [sample] gives their own.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import h5py
import numpy as np

from lattice_mpi.storage.container import read_checked

RecordKind = Literal["measurements", "checks", "signs"]
RECORD_KINDS: tuple[RecordKind, ...] = get_args(RecordKind)

Record = dict[str, np.ndarray]
Records = dict[int, Record]  # by trajectory

_SIGN = "determinant_sign"
# After a species' prefix: the logarithms of its reweighting factors, and a number that tells its
# rational function from others. They stand among the "signs".
TWISTED_FACTOR, RATIONAL_FACTOR = "log_twisted_mass_factor", "log_rational_factor"
FUNCTION = "rational_function"


class Factor(NamedTuple):
    """A configuration's reweighting factor, and the mark of the rational functions behind it."""

    logarithm: float
    function: float = 0.0


def species_weights(record: Mapping[str, np.ndarray], *names: str) -> Record:
    """The part of a record with the species' signs and factors, or only with those of these names.

    It holds NaN for one that was not found.
    """
    endings = tuple(f"/{x}" for x in names or (_SIGN, TWISTED_FACTOR, RATIONAL_FACTOR, FUNCTION))
    return {x: record[x] for x in record if x.startswith("fermions/") and x.endswith(endings)}


def total_sign(record: Mapping[str, np.ndarray]) -> float:
    """The product over the species."""
    return math.prod(map(float, species_weights(record, _SIGN).values()))


def total_factor(record: Mapping[str, np.ndarray]) -> Factor | None:
    """The same; None if the record has none."""
    logarithms = species_weights(record, TWISTED_FACTOR, RATIONAL_FACTOR).values()
    functions = species_weights(record, FUNCTION).values()
    return Factor(math.fsum(logarithms), math.fsum(functions)) if logarithms else None


def record_datasets(kind: RecordKind, records: Records) -> dict[str, np.ndarray]:
    """The datasets that hold these records, by their names in a file."""
    datasets: dict[str, np.ndarray] = {}
    for name in sorted({name for record in records.values() for name in record}):
        samples = {number: record[name] for number, record in records.items() if name in record}
        datasets |= {f"{kind}/{name}/{part}": data for part, data in _packed(samples).items()}
    return datasets


def read_records(path: Path, file: h5py.File, kind: RecordKind) -> Records:
    """The records in the open file at `path`, oldest first, with their checksums verified."""
    records: Records = {}
    for group in _quantities(file[kind]) if kind in file else ():
        name = group.name.removeprefix(f"/{kind}/")
        values = read_checked(path, group["values"])
        samples = [values[index, ...] for index in range(len(values))]
        if "length" in group:
            lengths = read_checked(path, group["length"])
            samples = [sample[:length] for sample, length in zip(samples, lengths, strict=True)]
        numbers = read_checked(path, group["trajectory"]).tolist()
        for number, sample in zip(numbers, samples, strict=True):
            records.setdefault(number, {})[name] = sample
    return dict(sorted(records.items()))


def _packed(samples: Mapping[int, np.ndarray]) -> dict[str, np.ndarray]:
    numbers, arrays = np.array(list(samples), "<i8"), list(samples.values())
    if arrays[0].size and all(array.shape == arrays[0].shape for array in arrays):
        return {"trajectory": numbers, "values": np.array(arrays, "<f8")}
    arrays = list(map(np.atleast_1d, arrays))  # a user may make a list of a number
    lengths = np.array([len(array) for array in arrays], "<i8")
    # An empty dataset would have no place in the file for the ranks to write to.
    values = np.full((len(arrays), max(1, *lengths), *arrays[0].shape[1:]), np.nan, "<f8")
    for padded, array in zip(values, arrays, strict=True):
        padded[: len(array)] = array
    return {"trajectory": numbers, "values": values, "length": lengths}


def _quantities(group: h5py.Group) -> Iterator[h5py.Group]:
    if "values" in group:
        yield group
        return
    for name in group:
        yield from _quantities(group[name])
