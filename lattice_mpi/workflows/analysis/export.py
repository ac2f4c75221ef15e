"""A run's statistics as CSV. Serial: imports neither mpi4py nor numba."""

import csv
import logging
import math
import sys
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

from lattice_mpi.analysis.equilibrium import STILL_DRIFTS, cut_of
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.schema.keys import plain
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.names import entries
from lattice_mpi.settings.writer import format_value
from lattice_mpi.statistics.estimates import finite_or_none
from lattice_mpi.storage.reader import Run, Stretch, find_runs, is_run_folder, read_run
from lattice_mpi.theory.action import Action
from lattice_mpi.workflows.analysis.health import inner_run_warnings
from lattice_mpi.workflows.analysis.measurement_table import measurement_table

_SETTINGS = ("extents", "group", "beta", "mass", "mu", "even_odd", "tau", "steps", "alpha")
_MATTER = ("representation", "flavours")
_TRAJECTORY = ("trajectory", "accepted", "delta_h", "plaquette", "mvm", "seconds")
_FORCE = ("start", "end", "mean", "var", "evaluations", "mvm", "seconds")

_log = logging.getLogger(__name__)


def export(
    folder: str | PathLike[str],
    file: TextIO | None = None,
    *,
    thermalised: bool = False,
    thermalise: int | None = None,
    measurements: bool = False,
) -> None:
    """Write one CSV row a trajectory.

    Parameters
    ----------
    folder
        A run folder, or a folder with runs at any depth.
    file
        An open text file; by default, standard output.
    thermalised
        Leave out each run's thermalisation, as `status` does.
    thermalise
        Leave out exactly this many trajectories of each run.
    measurements
        Write the measurements instead, one row for each number.
    """
    header, rows = export_table(Path(folder), thermalised, thermalise, measurements)
    writer = csv.writer(sys.stdout if file is None else file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)


def export_table(
    folder: Path, thermalised: bool, thermalise: int | None, measurements: bool
) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The names of the columns, and the rows. A force that a stretch lacks has None."""
    runs = [read_run(path) for path in find_runs(folder) or [folder]]
    for warning in inner_run_warnings(folder) if is_run_folder(folder) else ():
        _log.warning("warning: %s", warning)
    is_cut = thermalised or thermalise is not None
    cuts = [(run, _left_out(run, thermalise) if is_cut else 0) for run in runs]
    if measurements:
        return measurement_table(cuts, folder)
    stretches = [stretch.after(cut) for run, cut in cuts for stretch in run.stretches]
    settings = [part.settings for part in stretches] or [run.settings for run in runs]
    # The stretch with the most forces sets their order.
    actions = sorted((each.action for each in settings), key=lambda action: -len(action.forces))
    forces = dict.fromkeys(force for action in actions for force in action.forces)
    measured = [*_TRAJECTORY, *(f"{force}_{name}" for force in forces for name in _FORCE)]
    names = dict.fromkeys(name for each in settings for name in _further_cells(each))
    further = list(names) if any(map(_is_unusual, settings)) else []
    header = [*_SETTINGS, *measured, *further]
    rows = (row for stretch in stretches for row in _rows(stretch, measured, further))
    if not any(each.has_factors for each in settings):
        return header, rows
    factors = (factor for run, cut in cuts for factor in _factors(run, cut))
    return [*header, "reweighting_factor"], ((*x, y) for x, y in zip(rows, factors, strict=True))


def _factors(run: Run, cut: int) -> list[float | None]:
    """For each trajectory after the cut; None where it was not found."""
    known = Weights.of(run.signs, cut).normalised
    numbers = (number for number in run.plaquettes[0].tolist() if number > cut)
    return [finite_or_none(known.get(number, math.nan)) for number in numbers]


def _left_out(run: Run, given: int | None) -> int:
    cut = cut_of(run, given)
    if cut.drifts:
        _log.warning("warning: %s is left out, because %s", run.folder, STILL_DRIFTS)
    elif cut.source == "plaquette" and cut.trajectories:
        _log.warning("%s: the first %d trajectories are left out", run.folder, cut.trajectories)
    return cut.trajectories


def _rows(stretch: Stretch, measured: list[str], further: list[str]) -> Iterator[tuple[Any, ...]]:
    first, cells = _settings_cells(stretch.settings), _further_cells(stretch.settings)
    last = [cells.get(name) for name in further]
    columns = [_cells(stretch, name) for name in measured]
    return ((*first, *row, *last) for row in zip(*columns, strict=True))


def _cells(stretch: Stretch, name: str) -> list[Any]:
    if name not in stretch.columns:
        return [None] * len(stretch)
    is_count = name in ("mvm", *(f"{f}_evaluations" for f in stretch.settings.action.forces))
    values = stretch.columns[name].tolist()
    return [int(value) if is_count and value % 1 == 0 else value for value in values]


def _settings_cells(settings: Settings) -> tuple[Any, ...]:
    action, integrator = settings.action, settings.integrator
    alpha = integrator.alpha[:1] if len(set(integrator.alpha)) == 1 else integrator.alpha
    return (
        _spaced(settings.lattice.extents),
        settings.lattice.group,
        action.beta,
        action.first_species.mass if action.fermions else None,
        _spaced(action.first_species.mu),
        str(action.even_odd).lower(),
        integrator.tau,
        _spaced(integrator.steps),
        _spaced(alpha),
    )


def _further_cells(settings: Settings) -> dict[str, Any]:
    action, integrator = settings.action, settings.integrator
    cells = {"scheme": _spaced(integrator.scheme), "levels": _spaced(integrator.levels)}
    return _matter_cells(action) | cells | _run_file_cells(action)


def _matter_cells(action: Action) -> dict[str, Any]:
    cells = {name: getattr(action.first_species, name) for name in _MATTER}
    return cells | {"time_boundary": action.time_boundary}


def _run_file_cells(action: Action) -> dict[str, str]:
    """What no other column says of the action, as the keys and values that `--set` takes."""
    stated: dict[str, Any] = {"action.c1": action.c1} if action.c1 else {}
    stated |= {f"action.{word}": value for word, value in action.further_fields.items()}
    if action.terms:
        stated["action.terms"] = plain(action)["terms"]
    fermions = [plain(species, brief=True) for species in action.fermions]
    if len(fermions) > 1 or any(word not in _SETTINGS + _MATTER for x in fermions for word in x):
        stated |= entries({"fermions": fermions})
    return {key: format_value(value) for key, value in stated.items()}


def _is_unusual(settings: Settings) -> bool:
    """Whether a reader that assumed the defaults for `_further_cells` would be wrong."""
    action, integrator = settings.action, settings.integrator
    return (
        _matter_cells(action) != _matter_cells(Action(action.beta))
        or set(integrator.scheme) != {"omelyan"}
        or integrator.levels != action.default_levels
        or bool(_run_file_cells(action))
    )


def _spaced(values: tuple[float | str, ...]) -> str:
    return " ".join(map(str, values))
