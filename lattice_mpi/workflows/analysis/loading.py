"""Fields and runs as arrays, for scripts and notebooks. Serial: needs no MPI."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lattice_mpi.analysis.ensemble import Ensemble, analyse
from lattice_mpi.analysis.equilibrium import STILL_DRIFTS, Cut, cut_of
from lattice_mpi.analysis.records import Records
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.errors import InputError, LatticeError
from lattice_mpi.measurements.names import USERS, meson_prefix
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.settings.model import METHODS, Settings
from lattice_mpi.settings.tables import ensemble_label
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.formats.reading import read_field, read_stated_header
from lattice_mpi.storage.reader import Stretch, read_run
from lattice_mpi.workflows.analysis.choices import Choices

if TYPE_CHECKING:
    import pandas
    import pyerrors

_NOT_MEASURED = (
    "trajectory",
    "stretch",
    "ranks",
    "threads",
    "device",
    "determinant_sign",
    "reweighting_factor",
)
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
    loaded = read_field(Path(path), header, Partition(header.extents))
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
        One array for each statistic, with one entry a trajectory. `stretch` counts the changes
        of μ, integrator or solver from 0, where `lattice-mpi status` counts from 1. A statistic
        that a stretch lacks is NaN there. So is `determinant_sign` where it was not found; only a
        theory whose determinant can be negative has that column.
    fields
        The paths of the saved fields, by trajectory.
    measurements
        One array for each name that was measured, with one entry a measurement, and their
        `trajectory`. What a measurement lacks is NaN, as is the end of a shorter flow.
    methods
        The solvers' names. A column such as `F1_method` holds places in this list.
    """

    methods: ClassVar[tuple[str, ...]] = METHODS
    folder: Path
    settings: Settings = field(repr=False)
    columns: dict[str, np.ndarray] = field(repr=False)
    fields: dict[int, Path] = field(repr=False)
    _stretches: tuple[Stretch, ...] = field(repr=False)
    _records: Records = field(default_factory=dict, repr=False)
    _weights: Weights = field(default_factory=Weights, repr=False)
    _stream: int = field(default=0, repr=False)

    @cached_property
    def measurements(self) -> dict[str, np.ndarray]:
        records = self._records.values()
        names = dict.fromkeys(name for record in records for name in record)
        stacked = {name: _stacked([record.get(name) for record in records]) for name in names}
        return {"trajectory": np.array(list(self._records), int), **stacked}

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns as a frame whose index is the trajectory."""
        return _optional("pandas").DataFrame(self.columns).set_index("trajectory")

    def to_pyerrors(self) -> "dict[str, pyerrors.Obs | pyerrors.Corr]":
        """An observable for each measured column, with a name such as "ensemble|replica".

        Runs of the same physics share the first part, so `pyerrors.merge_obs` combines them. Runs
        with the same random numbers share both, so it refuses them.

        From several stretches only `plaquette` is given, since the rest depend on the algorithm.
        Measurements follow, if there are five: the numbers of `status` as "t0" or
        "fermions/0/m_pcac", and correlators such as "fermions/0/c_pp" as `pyerrors.Corr`. These
        and the plaquette include any sign and reweighting factor, and a mass's error its excited
        states.
        """
        library = _optional("pyerrors")
        trajectories = self.columns["trajectory"]
        if len(trajectories) < _PYERRORS_MIN_SAMPLES:
            raise InputError(
                f"{self.folder}: pyerrors needs {_PYERRORS_MIN_SAMPLES} trajectories, and "
                f"{len(trajectories)} were loaded"
            )
        ensemble = f"{ensemble_label(self.settings)}|r{self._stream:x}"

        def converted(name: str, history: History) -> Any:
            if history.values.ndim > 1:
                return library.Corr(
                    [converted(name, history.with_values(v)) for v in history.values.T]
                )
            values, numbers = history.values.astype(float), history.trajectories.tolist()
            found = library.Obs([values], [ensemble], idl=[numbers])
            if history.systematic:
                found += library.cov_Obs(
                    0.0, history.systematic**2, f"{ensemble.replace('|', ' ')} fit of {name}"
                )
            return found

        names = self.columns if len(self._stretches) == 1 else ["plaquette"]
        histories = {
            n: History(trajectories, self.columns[n]) for n in names if n not in _NOT_MEASURED
        }
        analysed = analyse(self.settings, self._records, histories["plaquette"], self._weights)
        histories |= {"plaquette": analysed.plaquette} | _measured_histories(analysed)
        return {
            name: converted(name, history.reweighted)
            for name, history in histories.items()
            if len(history.reweighted) >= _PYERRORS_MIN_SAMPLES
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
    folder: str | Path,
    *,
    thermalised: bool = True,
    thermalise: int | None = None,
    stretch: int | None = None,
    fit_window: Sequence[int] | None = None,
    t0_reference: float | None = None,
    w0_reference: float | None = None,
    c_a: float | None = None,
) -> RunData:
    """Read a run's statistics and measurements. A live run is not disturbed.

    Parameters
    ----------
    folder
        The run's folder.
    thermalised
        Leave out thermalisation, as `status` does. A run that still drifts is then refused.
    thermalise
        Leave out exactly this many trajectories instead.
    stretch
        Load only this stretch: 0 is what `lattice-mpi status` calls stretch 1, and -1 is the last.
        A new one begins where a resumed run changed μ, the integrator or the solver.
    fit_window, t0_reference, w0_reference, c_a
        As in `status`, for the masses and scales of `RunData.to_pyerrors`.

    Returns
    -------
    RunData
    """
    run = Choices(fit_window, t0_reference, w0_reference, c_a).for_run(read_run(Path(folder)))
    numbers: Sequence[int] = range(len(run.stretches))
    if stretch is not None:
        if not -len(numbers) <= stretch < len(numbers):
            raise InputError(
                f"{folder} has no stretch {stretch}; it has {len(numbers)}, which Python counts "
                "from 0, and `lattice-mpi status` from 1"
            )
        numbers = [numbers[stretch]]
    cut = cut_of(run, thermalise) if thermalised or thermalise is not None else Cut(0, "given")
    if cut.drifts:
        raise InputError(f"{folder}: {STILL_DRIFTS}; give thermalised=False, or thermalise=N")
    skipped = cut.trajectories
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
    records = {n: record for n, record in sorted(run.measurements.items()) if first <= n <= last}
    settings = replace(stretches[-1].settings, measure=run.settings.measure)
    weights = Weights.of({n: record for n, record in run.signs.items() if first <= n <= last})
    further = {"determinant_sign": weights.signs} if settings.signed_species else {}
    further |= {"reweighting_factor": weights.normalised} if settings.has_factors else {}
    for name, known in further.items():
        columns[name] = np.array([known.get(n, np.nan) for n in columns["trajectory"].tolist()])
    return RunData(run.folder, settings, columns, fields, stretches, records, weights, run.stream)


def _measured_histories(ensemble: Ensemble) -> dict[str, History]:
    histories = dict(ensemble.histories)
    for direction, parts in ensemble.polyakov.items():
        histories |= {f"polyakov/{direction}/{part}": parts[part] for part in parts}
    mesons = {(place, place): x for place, x in enumerate(ensemble.fermions)} | ensemble.mixed
    for pair, found in mesons.items():
        histories |= {meson_prefix(*pair) + name: x for name, x in found.histories.items()}
    names = dict.fromkeys(name for record in ensemble.records.values() for name in record)
    histories |= {x: ensemble.history(x) for x in names if "/c_" in x and not x.startswith(USERS)}
    return histories | {USERS + name: history for name, history in ensemble.users.items()}


def _stacked(arrays: list[np.ndarray | None]) -> np.ndarray:
    """One array of them all, filled up with NaN."""
    shape = max(array.shape for array in arrays if array is not None)
    stacked = np.full((len(arrays), *shape), np.nan)
    for row, array in enumerate(arrays):
        if array is not None:
            part: Any = (row, *(slice(size) for size in array.shape))
            stacked[part] = array
    return stacked


def _optional(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise LatticeError(f"this needs {package} ({error}); run `pip install {package}`") from None
