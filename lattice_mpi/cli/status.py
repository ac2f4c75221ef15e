"""Summarise a run, finished or live, up to its last checkpoint.

It shows progress, averages with errors, where the time goes, and warnings. It only reads.
"""

import argparse
from pathlib import Path
from typing import Any

from lattice_mpi.settings.model import shown_extents

_STATES = {
    "held": "held by a STOP file",
    "interrupted": "interrupted; the same command resumes it",
}
_ACCEPTANCES = {
    "counted": "counted",
    "delta_h": "from ΔH",
    "forces_1": "from forces, method 1",
    "forces_2": "from forces, method 2",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a run folder, or a folder of runs"
    )


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    from lattice_mpi.workflows.analysis.status import status

    return status(arguments.folder)


def describe(result: dict[str, Any]) -> str:
    from lattice_mpi.report.text import shown

    if "runs" in result:
        return "\n\n".join(map(describe, result["runs"]))
    rows = [
        ("state", _STATES.get(result["state"], result["state"]) + _job(result)),
        ("trajectories", _progress(result)),
        ("plaquette", shown(result["plaquette"])),
        ("  autocorrelation time", shown(result["autocorrelation_time"])),
        ("saved fields", str(result["saved_fields"])),
        ("links_sha256", result["links_sha256"]),
    ]
    for number, stretch in enumerate(result["stretches"], start=1):
        rows += [("", ""), *_stretch_rows(number, stretch)]
    lines = [_title(result), *(f"{label:<24}{text}".rstrip() for label, text in rows)]
    if result["warnings"]:
        lines += ["", *(f"warning: {warning}" for warning in result["warnings"])]
    return "\n".join(lines)


def _title(result: dict[str, Any]) -> str:
    lattice, action = result["settings"]["lattice"], result["settings"]["action"]
    matter = "pure gauge"
    if "mass" in action:
        matter = f"{action['flavours']} {action['representation']} flavours, mass {action['mass']}"
    extents = shown_extents(lattice["extents"])
    return f"{result['folder']}: {lattice['group']} {extents}, beta {action['beta']}, {matter}"


def _job(result: dict[str, Any]) -> str:
    return f", as {result['job']}" if result["job"] else ""


def _progress(result: dict[str, Any]) -> str:
    text = f"{result['trajectories']} of {result['target']}"
    if result["seconds_left"]:
        text += f", about {_duration(result['seconds_left'])} left"
    if result["thermalise"]:
        text += f"; averages leave out the first {result['thermalise']}"
    return text


def _stretch_rows(number: int, stretch: dict[str, Any]) -> list[tuple[str, str]]:
    from lattice_mpi.report.text import shown

    masses = f"mu {stretch['mu']}, " if stretch["mu"] else ""
    span = f"trajectories {stretch['first']} to {stretch['last']}"
    rows = [(f"stretch {number}", f"{span}, {masses}steps {stretch['steps']}")]
    if stretch["seconds"] is None:
        return [*rows, ("  averages", "none: all of it is thermalisation")]
    acceptances = [
        f"{shown(stretch['acceptance'][name])} {label}"
        for name, label in _ACCEPTANCES.items()
        if stretch["acceptance"][name]["value"] is not None
    ]
    cost = f"{stretch['seconds_per_trajectory']:.3g} s, {stretch['mvm_per_trajectory']:.0f} MVMs"
    return [
        *rows,
        *(("" if index else "  acceptance", text) for index, text in enumerate(acceptances)),
        ("  <exp(-ΔH)>", shown(stretch["exp_minus_dh"])),
        ("  a trajectory", cost),
        *_time_rows(stretch["seconds"]),
    ]


def _time_rows(seconds: dict[str, Any]) -> list[tuple[str, str]]:
    parts = {f"force {name}": time for name, time in seconds["forces"].items()} | {
        "link updates": seconds["link_updates"],
        "heatbath, actions": seconds["other"],
        "output": seconds["output"],
    }
    total = sum(parts.values()) or 1.0
    within = {"halo waits": seconds["halo_waits"], "reductions": seconds["reductions"]}
    return [
        (f"    {label}", f"{time / total:6.1%}  {time:.3g} s{note}")
        for times, note in ((parts, ""), (within, ", within the above"))
        for label, time in times.items()
    ]


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
