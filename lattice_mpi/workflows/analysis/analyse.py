"""One table over many ensembles. Serial: imports neither mpi4py nor numba, and only reads."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import analyse_run
from lattice_mpi.analysis.equilibrium import checked_cut, cut_of
from lattice_mpi.analysis.streams import Replicas, Stream, combined
from lattice_mpi.analysis.summary import Cost, factor_summary, sign_summary, summary
from lattice_mpi.errors import InputError
from lattice_mpi.files import write_text
from lattice_mpi.report import table_text
from lattice_mpi.report.own_files import refuse_foreign, refuse_foreign_page
from lattice_mpi.schema.keys import plain
from lattice_mpi.settings.tables import ensemble_keys, ensemble_label, from_dict
from lattice_mpi.statistics.estimates import finite_or_none
from lattice_mpi.storage.reader import Run, find_runs, read_run
from lattice_mpi.workflows.analysis.choices import Choices
from lattice_mpi.workflows.counting import counted
from lattice_mpi.workflows.measure.results import SETTINGS_FILE, stored_results
from lattice_mpi.workflows.measure.streams import streams_of_fields

File = str | PathLike[str]


def analyse(
    folders: File | Iterable[File],
    *,
    thermalise: int | None = None,
    csv: File | None = None,
    report: File | None = None,
    fit_window: Sequence[int] | None = None,
    t0_reference: float | None = None,
    w0_reference: float | None = None,
    c_a: float | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Give the scales, masses and decay constants of each ensemble, with its replicas combined.

    Parameters
    ----------
    folders
        Runs, folders of `measure --output`, and folders that hold either at any depth.
    thermalise
        Leave out exactly this many trajectories of each stream.
    csv, report
        Where to write the table, and an HTML page of plots. They replace earlier ones.
    fit_window, t0_reference, w0_reference, c_a
        In place of those keys of each `[measure]` table.
    overwrite
        Whether `csv` and `report` may replace files that are not ours.

    Returns
    -------
    dict
        `ensembles`, a list whose keys docs/analysis.md gives, and the `files` that were written.
    """
    paths = [Path(folders)] if isinstance(folders, str | PathLike) else list(map(Path, folders))
    choices = Choices(fit_window, t0_reference, w0_reference, c_a)
    thermalise = None if thermalise is None else checked_cut(thermalise)
    if csv is not None and report is not None and Path(csv).resolve() == Path(report).resolve():
        raise InputError("--csv and --report name the same file")
    if csv is not None:
        refuse_foreign(Path(csv), table_text.CSV_MARK, overwrite)
    if report is not None:
        refuse_foreign_page(Path(report), overwrite)
    groups: dict[str, list[Stream]] = defaultdict(list)
    problems: dict[str, list[str]] = defaultdict(list)
    for source in counted(_sources(paths), "folders read"):
        streams, damage = _streams(source, thermalise)
        for stream in streams:
            key = json.dumps([ensemble_label(stream.settings), stream.sea], sort_keys=True)
            groups[key].append(replace(stream, settings=choices.applied(stream.settings)))
            problems[key] += damage
    rows = [
        _row(combined(streams, is_cut=thermalise is not None), problems[key])
        for key, streams in counted(list(groups.items()), "ensembles")
    ]
    rows.sort(key=_order)
    result: dict[str, Any] = {"ensembles": rows, "files": {}}
    if csv is not None:
        write_text(Path(csv), table_text.as_csv(rows), overwrite=True)
        result["files"]["csv"] = str(csv)
    if report is not None:
        from lattice_mpi.report.table_page import write_table_report  # loads matplotlib

        write_table_report(Path(report), rows)
        result["files"]["report"] = str(report)
    return result


def _sources(paths: list[Path]) -> list[Path]:
    """Each run, and the settings file of each folder of results, once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.is_dir():
            raise InputError(f"{path}: is no folder; give runs, or folders of `measure --output`")
        measured = [
            Path(x, SETTINGS_FILE) for x, _, names in os.walk(path) if SETTINGS_FILE in names
        ]
        if not (own := [*find_runs(path), *sorted(measured)]):
            raise InputError(f"{path}: holds no run, and nothing from `measure --output`")
        found = {source.resolve(): source for source in own} | found
    if not found:
        raise InputError("analyse needs at least one folder")
    return sorted(found.values())


def _streams(source: Path, thermalise: int | None) -> tuple[list[Stream], list[str]]:
    """With a sentence for each damaged file."""
    if source.is_dir():
        run = read_run(source, quiet=True)
        return [_stream_of(run, thermalise)], list(run.problems)
    settings, results, damage = stored_results(source.parent)
    name = str(source.parent)
    streams, _ = streams_of_fields(results, settings, name, thermalise) if results else ([], [])
    empty = Stream(name, settings, ensemble_keys(settings), None, {}, reason="it holds no results")
    return streams or [empty], damage


def _stream_of(run: Run, thermalise: int | None) -> Stream:
    """If it has measurements, the plaquette is of the same configurations as they are."""
    cut = cut_of(run, thermalise)
    ensemble, first = analyse_run(run, cut), cut.trajectories
    records = {number: record for number, record in run.measurements.items() if number > first}
    rows = zip(*(column.tolist() for column in run.plaquettes), strict=True)
    return Stream(
        str(run.folder),
        run.settings,
        ensemble_keys(run.settings),
        run.stream,
        {n: value for n, value in rows if n > first and (n in records or not records)},
        records,
        ensemble.weights.signs,
        ensemble.weights.factors,
        is_branch=isinstance(run.settings.run.start, Path),
        reason=None if ensemble.reason == ensemble.weights.obstacle else ensemble.reason,
    )


def _row(replicas: Replicas, problems: list[str]) -> dict[str, Any]:
    ensemble, streams = replicas.ensemble, replicas.streams
    settings, measured = ensemble.settings, summary(ensemble, Cost())
    is_valence = streams[0].sea != json.loads(json.dumps(ensemble_keys(settings)))
    sea = settings
    if is_valence:
        sea = from_dict({**streams[0].sea, "lattice.extents": settings.lattice.extents})
    for species, found in zip(settings.fermions, measured["fermions"], strict=True):
        found |= plain(species, brief=True)
        del found["mu"]
    warnings = [*dict.fromkeys(problems), *replicas.warnings, *measurement_warnings(ensemble)]
    if not len(ensemble.plaquette):
        warnings.insert(0, f"there are no averages: {ensemble.reason}")
    return {
        "name": ensemble_label(sea),
        "folders": [stream.name for stream in streams],
        "group": sea.lattice.group,
        "extents": list(sea.lattice.extents),
        "beta": sea.action.beta,
        "action": streams[0].sea,
        "sea_masses": [species.mass for species in sea.fermions],
        "valence": is_valence,
        "replicas": len(streams),
        "agreement": {"p_value": finite_or_none(replicas.agreement), "furthest": replicas.furthest},
        "configurations": len(ensemble.plaquette),
        "plaquette": ensemble.plaquette.mean.as_json(),
        "determinant_sign": sign_summary(ensemble),
        "reweighting": factor_summary(ensemble),
        **measured,
        "warnings": warnings,
    }


def _order(row: dict[str, Any]) -> tuple[Any, ...]:
    masses = [species["mass"] for species in row["fermions"]]
    return row["group"], row["beta"], row["extents"], row["sea_masses"], row["valence"], masses
