"""What earlier releases stored, brought up to the present formats as it is read. Serial.

No other module knows an earlier format, and no stored file is rewritten. To change a format, raise
its version, and add the step that leads from the one before.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import h5py
import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import METHODS
from lattice_mpi.settings.tables import ensemble_keys, from_dict
from lattice_mpi.storage.stamp import Stamp, stamp_text
from lattice_mpi.theory.terms import DETERMINANT, RATIO

Content = dict[str, Any]

# That of the HDF5 files is `container.FORMAT_VERSION`.
PROBE_VERSION = 4
PLAN_VERSION = 2
JOURNAL_VERSION = 1

_JSON_ATTRIBUTES = ("settings", "terms", "methods", "chain_state")
# Release 0.2.0 stored a solver's method as its place in this list, but not the list.
_NUMBERED_METHODS = ("bicgstab", "cg", "polynomial", "multigrid", "auto", "ssor")


def run_attributes(file: h5py.File) -> Content:
    """The attributes of an open HDF5 file, with their text and their JSON decoded."""
    found = {name: x.decode() if isinstance(x, bytes) else x for name, x in file.attrs.items()}
    found |= {name: json.loads(found[name]) for name in _JSON_ATTRIBUTES if name in found}
    if "settings" in found:
        for step in (_run_from_1, _run_from_2)[int(found["format_version"]) - 1 :]:
            step(found)
    return found


def _run_from_1(found: Content) -> None:
    tables = found["settings"]
    found["seeds"], found["chain_state"] = [tables["run"]["seed"]], {}
    found["terms"] = list(map(asdict, from_dict(tables).action.descriptions))
    if tables["solver"]["method"] == "bicgstab":  # the default, and no choice of the user's
        del tables["solver"]["method"]
        paired = (term for term in found["terms"] if term["kind"] in (RATIO, DETERMINANT))
        found["zero_columns"] = [f"{term['name']}_method" for term in paired]


def _run_from_2(found: Content) -> None:
    tables, state = found["settings"], found.get("chain_state", {})
    if not tables["run"]["save_every"]:  # the default, and no choice of the user's
        del tables["run"]["save_every"]
    for key in state:
        if key.startswith("solver: ") and " at mu = " in key:
            state[key] = _NUMBERED_METHODS[round(state[key])]
    found["methods"], found["tightening"] = _NUMBERED_METHODS, 1.0
    found["stamp"] = stamp_text(Stamp(ensemble_keys(from_dict(tables))))


def run_columns(table: np.ndarray, attributes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A file's statistics, in which each method is now a place in today's `METHODS`."""
    columns = {name: table[name] for name in table.dtype.names or ()}
    columns |= {name: np.zeros(len(table)) for name in attributes.get("zero_columns", ())}
    for name in (name for name in columns if name.endswith("_method")):
        methods = (attributes["methods"][round(place)] for place in columns[name])
        columns[name] = np.fromiter(map(METHODS.index, methods), float)
    return columns


def probe(content: Content) -> Any:
    """That of a probe.json."""
    version = _version(content, PROBE_VERSION)
    for sample in content["samples"]:
        if version < 3:  # it varied the masses of one species, which in version 1 was the only one
            fermions = from_dict(content["settings"]).fermions
            sample["fermions"] = [
                {"mu": x.mu, "hasenbusch": x.hasenbusch, "split": x.rational.split}
                | ({"mu": sample["mu"]} if place == sample.get("species", 0) else {})
                for place, x in enumerate(fermions)
            ]
        for force in sample["forces"].values():
            if version < 3:
                force["frequency"] = 0.0
            if version < 4 and "method" in force:
                force["method"] = _NUMBERED_METHODS[round(force["method"])]
    return content


def plan(content: Content, asked: Mapping[str, Any]) -> Any:
    """That of a plan.json, for a job that has been `asked` this."""
    if _version(content, PLAN_VERSION) < 2 and content["asked"]["solver.method"] == "bicgstab":
        # That was the default, so it is not known whether the run file named it.
        content["asked"]["solver.method"] = asked["solver.method"]
    return content


def journal(content: Content) -> Any:
    """That of a descent.json."""
    _version(content, JOURNAL_VERSION)
    return content


def _version(content: Content, newest: int) -> int:
    """Take it out of a JSON file's content."""
    if (version := content.pop("format_version")) > newest:
        raise InputError("was written by a later release; upgrade lattice-mpi")
    return int(version)
