"""What was measured on one stored field, and the folder that keeps such results. Serial."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.analysis.records import Record
from lattice_mpi.errors import InputError
from lattice_mpi.files import write_text
from lattice_mpi.measurements.names import USERS
from lattice_mpi.measurements.registry import OBSERVABLES
from lattice_mpi.schema.keys import plain
from lattice_mpi.settings.measure import FOR_THE_ANALYSIS
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.names import entries
from lattice_mpi.settings.reader import blaming
from lattice_mpi.settings.tables import ensemble_keys, from_dict, to_dict
from lattice_mpi.storage.reader import is_run_folder
from lattice_mpi.storage.stamp import parse_stamp, stamp_text
from lattice_mpi.workflows.measure.provenance import Provenance

FORMAT_VERSION = 1
SETTINGS_FILE, RESULTS = "measure.json", "results"

_FLOW_KEYS = ("t", "e_plaquette", "e_clover", "q")
_SPECIES_KEYS = (
    *("c_pp", "c_ap", "c_v", "c_s", "c_av", "condensate"),
    *("lowest_eigenvalue", "highest_eigenvalue", "smeared_plaquette", "determinant_sign"),
)
_USERS = "registered observables"
_WHOLE_NUMBERS = ("mvm", "failed", "determinant_sign")
_SAMPLED_BYTES = 1 << 20  # at each end of a field's file, to know it again


@dataclass(frozen=True)
class FieldResult:
    """`warnings` do not name the file."""

    path: Path
    provenance: Provenance
    record: Record
    warnings: list[str]

    def as_json(self, settings: Settings) -> dict[str, Any]:
        """An entry of `fields`, with a table for the flow and one for each species."""
        stamp = self.provenance.stamp
        result: dict[str, Any] = {
            "file": str(self.path),
            "trajectory": self.provenance.trajectory,
            "thermalised": stamp.thermalised if stamp else None,
            "flow": {key: [] for key in _FLOW_KEYS},
            "fermions": [dict.fromkeys(_SPECIES_KEYS) for _ in settings.fermions],
        }
        for name, value in self.record.items():
            *folders, key = name.split("/")
            table = result
            for folder in folders:
                table = (
                    table[int(folder)] if isinstance(table, list) else table.setdefault(folder, {})
                )
            if key not in _WHOLE_NUMBERS or name.startswith(USERS):
                table[key] = value.tolist()
            elif np.isfinite(value):
                table[key] = int(value)
        return result


class ResultFolder:
    """One file for each field, which is known by its name and content wherever it has moved."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self._settings = path, settings

    def require_fitting(self) -> None:
        """Refuse a folder that holds anything but results of these settings."""
        if file := next(filter(Path.is_file, (self.path, *self.path.parents)), None):
            raise InputError(f"--output: {file} is a file; name a folder")
        if is_run_folder(self.path):
            raise InputError(
                f"--output: {self.path} holds a run; give the results their own folder"
            )
        if not (self.path / SETTINGS_FILE).exists():
            return
        try:
            stored = dict(_read(self.path / SETTINGS_FILE)["asked"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path / SETTINGS_FILE} is damaged; choose a new --output"
            ) from None
        asked = _asked(self._settings)
        if listed := "".join(
            f"  {key}: {stored.get(key)} in the folder, {asked.get(key)} now\n"
            for key in asked | stored
            if asked.get(key) != stored.get(key)
        ):
            raise InputError(
                f"{self.path} holds other measurements:\n{listed}Restore these settings to resume "
                "them, or choose a new --output"
            )

    def begin(self) -> None:
        """Needs the folder's lock."""
        self.require_fitting()
        table = to_dict(self._settings)["measure"]
        analysis = {f"measure.{word}": table[word] for word in FOR_THE_ANALYSIS if word in table}
        _write(self.path / SETTINGS_FILE, {"asked": _asked(self._settings), "analysis": analysis})

    def load(self, field: Path, provenance: Provenance) -> FieldResult | None:
        """None if the field has yet to be measured, or its result is damaged."""
        if (found := _stored(self._file(field))) is None:
            return None
        known = replace(provenance, stamp=provenance.stamp or found.provenance.stamp)
        return replace(found, path=field, provenance=known)

    def save(self, result: FieldResult) -> None:
        provenance = result.provenance
        content = {
            "file": str(result.path.absolute()),
            "trajectory": provenance.trajectory,
            "seeds": provenance.seeds,
            "stamp": stamp_text(provenance.stamp),
            "record": {name: value.tolist() for name, value in result.record.items()},
            "warnings": result.warnings,
        }
        _write(self._file(result.path), content)

    def _file(self, field: Path) -> Path:
        digest = hashlib.sha256(os.fsencode(field.name))
        with field.open("rb") as file:
            digest.update(file.read(_SAMPLED_BYTES))
            file.seek(max(field.stat().st_size - _SAMPLED_BYTES, 0))
            digest.update(file.read())
        return (
            self.path / RESULTS / f"{field.name[-48:].lstrip('.')}-{digest.hexdigest()[:16]}.json"
        )


def stored_results(folder: Path) -> tuple[Settings, list[FieldResult], list[str]]:
    """What a folder holds, and a sentence on any results that are damaged."""
    try:
        content = _read(folder / SETTINGS_FILE)
        keys = {key: value for key, value in content["asked"].items() if key != _USERS}
        with blaming(folder / SETTINGS_FILE):
            settings = from_dict(keys | content.get("analysis", {}))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / SETTINGS_FILE} is damaged; run `measure` again, with a new --output"
        ) from None
    found = {path: _stored(path) for path in sorted((folder / RESULTS).glob("[!.]*.json"))}
    damaged = [path for path, result in found.items() if result is None]
    problems = [
        f"{len(damaged)} results are damaged and left out, such as {x}; `measure` makes them again"
        for x in damaged[:1]
    ]
    return settings, list(filter(None, found.values())), problems


def _stored(path: Path) -> FieldResult | None:
    try:
        content = _read(path)
        record = {name: np.array(value, float) for name, value in content["record"].items()}
        stamp = parse_stamp(content["stamp"] or "")
        provenance = Provenance(content["trajectory"], tuple(map(int, content["seeds"])), stamp)
        float(record["plaquette"])
        return FieldResult(Path(content["file"]), provenance, record, list(content["warnings"]))
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _asked(settings: Settings) -> dict[str, Any]:
    """All that the results depend on."""
    table = to_dict(settings)["measure"]
    measure = {
        word: value for word, value in table.items() if word not in ("every", *FOR_THE_ANALYSIS)
    }
    others: dict[str, Any] = {"lattice.extents": list(settings.lattice.extents)}
    others["run.seed"] = settings.run.seed
    others |= {_USERS: sorted(OBSERVABLES)} if OBSERVABLES else {}
    for place in settings.corrected_species:
        others[f"fermions.{place + 1}.rational"] = plain(settings.fermions[place].rational)
        others["action.even_odd"] = settings.action.even_odd
    return ensemble_keys(settings) | others | dict(entries({"measure": measure}))


def _read(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_bytes())
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: written by a later release; upgrade lattice-mpi")
    return content


def _write(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | content)
    write_text(path, text + "\n", overwrite=True)
