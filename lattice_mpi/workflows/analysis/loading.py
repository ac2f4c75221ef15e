"""Fields and runs as arrays, for scripts and notebooks. Serial: needs no MPI."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from lattice_mpi.errors import InputError, LatticeError
from lattice_mpi.settings.model import Settings
from lattice_mpi.storage.formats.partition import Partition
from lattice_mpi.storage.formats.reading import read_field, read_stated_header
from lattice_mpi.storage.reader import Stretch, read_run

if TYPE_CHECKING:
    import pandas
    import pyerrors

_NOT_MEASURED = ("trajectory", "stretch", "ranks", "threads")
_PYERRORS_MIN_SAMPLES = 5


def load_field(path: str | Path, *, extents: Sequence[int] | None = None) -> np.ndarray:
    """Read and verify a whole gauge field, in any format.

    Parameters
    ----------
    path
        The file. One that has no checksum or no plaquette to verify gives a `UserWarning`.
    extents
        The lattice's (t, x, y, z), for a file that does not state them.

    Returns
    -------
    numpy.ndarray
        The links as complex128 [t, x, y, z, direction, N, N], with the directions t, x, y, z.
    """
    header = read_stated_header(Path(path), extents)
    loaded = read_field(Path(path), header, Partition.whole(header.extents))
    for warning in loaded.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return loaded.block


@dataclass(frozen=True)
class RunData:
    """A run's statistics, as `load_run` gives them.

    Attributes
    ----------
    folder
        The run's folder.
    settings
        The settings of the last trajectory that was loaded.
    columns
        One array for each statistic, with one entry a trajectory. `stretch` counts, from 0, the
        changes of μ, integrator or solver; a statistic that a stretch lacks is NaN there.
    fields
        The paths of the saved fields, by trajectory.
    """

    folder: Path
    settings: Settings = field(repr=False)
    columns: dict[str, np.ndarray] = field(repr=False)
    fields: dict[int, Path] = field(repr=False)
    _stretches: tuple[Stretch, ...] = field(repr=False)

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns as a frame whose index is the trajectory."""
        return _optional("pandas").DataFrame(self.columns).set_index("trajectory")

    def to_pyerrors(self) -> "dict[str, pyerrors.Obs]":
        """An observable for each measured column, on an ensemble named after the folder.

        From several stretches only `plaquette` is given, since the rest depend on the algorithm.
        """
        observable = _optional("pyerrors").Obs
        trajectories = self.columns["trajectory"].tolist()
        if len(trajectories) < _PYERRORS_MIN_SAMPLES:
            raise InputError(
                f"{self.folder}: pyerrors needs {_PYERRORS_MIN_SAMPLES} trajectories, and "
                f"{len(trajectories)} were loaded"
            )
        # pyerrors takes equal names for one Markov chain, and reads "|" as the start of a replica.
        ensemble = str(self.folder.resolve()).replace("|", "_")
        names = self.columns if len(self._stretches) == 1 else ["plaquette"]
        return {
            name: observable([self.columns[name].astype(float)], [ensemble], idl=[trajectories])
            for name in names
            if name not in _NOT_MEASURED
        }

    def blocks(self, force: str) -> tuple[np.ndarray, np.ndarray]:
        """A force's |F|² at the start of each trajectory, summed over 2⁴ blocks of sites.

        Parameters
        ----------
        force
            "F1", "F2", … or "FG".

        Returns
        -------
        trajectories, blocks
            The trajectories that have blocks, and an array [sample, t/2, x/2, y/2, z/2].
        """
        if len(self._stretches) != 1:
            raise InputError(f"{self.folder}: forces differ between stretches; load one of them")
        return self._stretches[0].blocks(force)


def load_run(
    folder: str | Path, *, thermalised: bool = True, stretch: int | None = None
) -> RunData:
    """Read a run's statistics. A live run is not disturbed.

    Parameters
    ----------
    folder
        The run's folder.
    thermalised
        Leave out the first `run.thermalise` trajectories.
    stretch
        Load only this stretch; -1 is the last. A new one begins where a resumed run changed μ,
        the integrator or the solver.

    Returns
    -------
    RunData
    """
    run = read_run(Path(folder))
    numbers: Sequence[int] = range(len(run.stretches))
    if stretch is not None:
        if not -len(numbers) <= stretch < len(numbers):
            raise InputError(f"{folder} has no stretch {stretch}; it has {len(numbers)}, from 0 up")
        numbers = [numbers[stretch]]
    skipped = (run.thermalise or 0) if thermalised else 0
    parts = {number: run.stretches[number].after(skipped) for number in numbers}
    parts = {number: part for number, part in parts.items() if len(part)}
    if not parts:
        advice = f" after the first {skipped}; give thermalised=False" if skipped else ""
        raise InputError(f"{folder} has no trajectories{advice}")
    stretches = tuple(parts.values())
    columns = {
        name: np.concatenate(
            [part.columns.get(name, np.full(len(part), np.nan)) for part in stretches]
        )
        for name in dict.fromkeys(name for part in stretches for name in part.columns)
    }
    columns["stretch"] = np.repeat(list(parts), [len(part) for part in stretches])
    first, last = columns["trajectory"][[0, -1]]
    fields = {number: path for number, path in run.fields.items() if first <= number <= last}
    return RunData(run.folder, stretches[-1].settings, columns, fields, stretches)


def _optional(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise LatticeError(f"this needs {package} ({error}); run `pip install {package}`") from None
