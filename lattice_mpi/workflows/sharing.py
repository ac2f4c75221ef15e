"""A run's configurations in another format, with what a collaborator needs. Collective."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lattice_mpi.analysis.equilibrium import STILL_DRIFTS, cut_of
from lattice_mpi.errors import InputError, explaining_write_errors
from lattice_mpi.files import read_text, write_text
from lattice_mpi.interop import qcdml
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import ensemble_keys, ensemble_label
from lattice_mpi.settings.writer import format_value
from lattice_mpi.storage.formats import read_header
from lattice_mpi.storage.formats.fingerprints import fingerprints
from lattice_mpi.storage.formats.writing import check_format
from lattice_mpi.storage.reader import is_run_folder, read_run
from lattice_mpi.storage.stamp import Stamp, stamp_of
from lattice_mpi.workflows.counting import counted

ENSEMBLE_FILE = "ensemble.xml"
_ACTION_VERSION = 1
_SUFFIXES = {"hdf5": "h5", "ildg": "lime"}

# Writes the second file from the first, with a stamp and the start of its logical file name.
Convert = Callable[[Path, Path, Stamp, str], dict[str, Any]]


@dataclass(frozen=True)
class _Plan:
    settings: Settings
    series: str
    fields: dict[int, tuple[Path, Stamp]]
    warnings: list[str]


def share(
    folder: Path, target: Path, format: str, owner: qcdml.Owner, overwrite: bool, convert: Convert
) -> dict[str, Any]:
    """Files that an earlier job has finished are kept, unless `overwrite` is given."""
    comm = MPI.COMM_WORLD
    plan = on_root(comm, lambda: _planned(folder, target, format))
    settings, files, sums, new = plan.settings, [], [], 0
    prefix = f"lfn://{owner.path(settings)}/{plan.series}"
    for number in counted(list(plan.fields), "configurations", comm.rank == 0):
        source, stamp = plan.fields[number]
        path = target / f"{plan.series}-{number:08d}.{_SUFFIXES.get(format, format)}"
        if overwrite or not on_root(comm, path.exists):
            convert(source, path, stamp, prefix)
            new += 1

        def finish(source: Path = source, path: Path = path, number: int = number) -> str:
            _require_same(source, path, settings)
            if format != "ildg":
                with path.open("rb") as file:
                    return hashlib.file_digest(file, "sha256").hexdigest()
            found = fingerprints(path)
            if not found.lfn.startswith(f"{prefix}/"):
                raise InputError(
                    f"{path}: has the logical name {found.lfn}; give the --collaboration and "
                    "--project that it was written with, or --overwrite"
                )
            plaquette = read_header(path, None).plaquette or 0.0
            stamp, seconds = plan.fields[number][1], source.stat().st_mtime
            weight = stamp.determinant_sign, stamp.factor.logarithm if stamp.factor else math.nan
            field = qcdml.Field(
                found.lfn, plan.series, number, plaquette, found.crc, seconds, *weight
            )
            write_text(
                path.with_suffix(".xml"), qcdml.configuration_xml(settings, owner, field), True
            )
            return found.sha256

        sums.append(f"{on_root(comm, finish)}  {path.name}\n")
        files.append(str(path))
    checksums = target / f"{plan.series}-{format}.sha256"
    on_root(comm, lambda: write_text(checksums, "".join(sums), overwrite=True))
    warnings = on_root(comm, lambda: _describe(settings, owner, target)) if format == "ildg" else []
    return {
        "output": str(target),
        "format": format,
        "group": settings.lattice.group,
        "extents": list(settings.lattice.extents),
        "files": files,
        "new_files": new,
        "checksums": str(checksums),
        "warnings": plan.warnings + warnings,
    }


def _planned(folder: Path, target: Path, format: str) -> _Plan:
    run = read_run(folder)
    settings, cut = run.settings, cut_of(run)
    check_format(format, settings.lattice.gauge_group, settings.lattice.extents)
    if not run.fields:
        raise InputError(f"{folder} has saved no configuration; set run.save_every, and extend it")
    fields = {
        number: (path, stamp_of(settings, True, run.signs.get(number, {})))
        for number, path in run.fields.items()
        if number > cut.trajectories
    }
    if not fields:
        why = STILL_DRIFTS if cut.drifts else "none of its saved configurations is thermalised"
        raise InputError(f"{folder}: {why}; extend the run, or convert single files")
    if target.is_file() or is_run_folder(target):
        raise InputError(f"{target}: is a file or a run; name a folder for the configurations")
    action, path = _action_text(settings), target / qcdml.GLOSSARY
    if path.exists() and read_text(path) != action:
        raise InputError(f"{target}: holds another ensemble; choose a new folder")
    if (target / ENSEMBLE_FILE).exists() and not path.exists():
        raise InputError(
            f"{target / ENSEMBLE_FILE}: lattice-mpi did not write it; choose a new folder"
        )
    with explaining_write_errors(target):
        write_text(path, action, overwrite=True)
    early = len(run.fields) - len(fields)
    warnings = [f"left out as not thermalised: {early} of the configurations"] * bool(early)
    return _Plan(settings, f"r{run.stream:x}", fields, warnings)


def _action_text(settings: Settings) -> str:
    keys = {"lattice.extents": list(settings.lattice.extents)} | ensemble_keys(settings)
    heading = f"# The action of {ensemble_label(settings)}, as a run file of lattice-mpi.\n"
    return "".join([heading, f"# format version {_ACTION_VERSION}\n", *_tables(keys)])


def _tables(keys: dict[str, Any]) -> list[str]:
    lines, last = [], None
    for key, value in keys.items():
        table, _, word = key.rpartition(".")
        if table != last:
            lines.append("\n[[fermions]]\n" if table.startswith("fermions") else f"\n[{table}]\n")
        lines.append(f"{word} = {format_value(value)}\n")
        last = table
    return lines


def _require_same(source: Path, path: Path, settings: Settings) -> None:
    """Two runs with one seed have the same file names, but need not have the same links."""
    ours, theirs = (read_header(x, settings.lattice.extents).plaquette for x in (source, path))
    if ours is not None and theirs is not None and abs(ours - theirs) > 1e-9:
        raise InputError(f"{path}: holds other links than {source}; choose a new folder")


def _describe(settings: Settings, owner: qcdml.Owner, target: Path) -> list[str]:
    unset = [f"--{word}" for word, text in vars(owner).items() if text in (None, qcdml.UNKNOWN)]
    warnings = [f"the metadata lack {', '.join(unset)}, which the ILDG asks for"] * bool(unset)
    try:
        write_text(target / ENSEMBLE_FILE, qcdml.ensemble_xml(settings, owner, time.time()), True)
    except qcdml.NotInSchema as lack:
        warnings.append(
            f"there is no {ENSEMBLE_FILE}, since lattice-mpi cannot state {lack} in QCDml 2.0; "
            f"{qcdml.GLOSSARY} has the action"
        )
    return warnings
