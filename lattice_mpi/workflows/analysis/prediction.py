"""A run's recent trajectories beside what the tuner predicted for it. Serial."""

import math
from typing import Any

from lattice_mpi.settings.writer import fingerprint
from lattice_mpi.statistics.estimates import Estimate, mean
from lattice_mpi.storage.reader import Run
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.workflows.analysis.health import FEWEST

RECENT = 200  # trajectories, so that months of agreement do not hide a change
STANDARD_ERRORS = 3.0
# Tunings miss by this much in ordinary use (docs/accuracy.md), and a new one would gain little.
ACCEPTANCE_SLACK, MVM_SLACK = 0.05, 0.15

_NAMES = {"acceptance": "the acceptance", "mvm": "a trajectory's cost in MVMs"}


def comparison(run: Run) -> dict[str, Any] | None:
    """The JSON key `prediction`; None if the run has none for its present settings."""
    found = _estimates(run)
    if found is None:
        return None
    count, pairs = found
    result: dict[str, Any] = {"trajectories": count, "acceptance": None, "mvm": None}
    for name, (predicted, measured) in pairs.items():
        result[name] = {
            "predicted": predicted.as_json(),
            "measured": measured.as_json(),
            "agrees": _agrees(name, predicted, measured) if count >= FEWEST else None,
        }
    return result


def warnings(run: Run) -> list[str]:
    """Whether the run has left its prediction."""
    count, pairs = _estimates(run) or (0, {})
    left = [
        f"{_NAMES[name]} is {measured}, not {predicted}"
        for name, (predicted, measured) in pairs.items()
        if count >= FEWEST and not _agrees(name, predicted, measured)
    ]
    if not left:
        return []
    return [
        f"the last {count} trajectories have left the tuner's prediction: {' and '.join(left)}. "
        "`lattice-mpi tune` on this run and a `probe` of its fields says what re-tuning would gain"
    ]


def _estimates(run: Run) -> tuple[int, dict[str, tuple[Estimate, Estimate]]] | None:
    stated = run.settings.run.prediction
    if stated is None or not run.stretches:
        return None
    stretch = run.stretches[-1].after(max(run.thermalise or 0, run.trajectories - RECENT))
    if stated.fingerprint != fingerprint(stretch.settings):
        return None
    chances = acceptance_probabilities(stretch.columns["delta_h"])
    pairs = {"acceptance": (Estimate(*stated.acceptance), mean(chances))}
    if stated.mvm:
        pairs["mvm"] = (Estimate(*stated.mvm), mean(stretch.columns["mvm"]))
    return len(stretch), pairs


def _agrees(name: str, predicted: Estimate, measured: Estimate) -> bool:
    slack = MVM_SLACK * predicted.value if name == "mvm" else ACCEPTANCE_SLACK
    reach = STANDARD_ERRORS * math.hypot(predicted.error, measured.error)
    return abs(predicted.value - measured.value) <= max(slack, reach)
