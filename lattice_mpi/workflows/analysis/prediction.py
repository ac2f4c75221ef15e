"""A run's recent trajectories beside what the tuner predicted for it. Serial."""

import math
from typing import Any

import numpy as np

from lattice_mpi.analysis.equilibrium import Cut
from lattice_mpi.settings.tables import fingerprint
from lattice_mpi.statistics.estimates import Estimate, mean
from lattice_mpi.statistics.history import History
from lattice_mpi.storage import migrations
from lattice_mpi.storage.reader import Run
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.tuning.results import verdict
from lattice_mpi.workflows.analysis.health import FEWEST
from lattice_mpi.workflows.analysis.retuning import described, retuning

RECENT = 200  # trajectories, so that months of agreement do not hide a change
STANDARD_ERRORS = 3.0
# Tunings miss by this much in ordinary use (docs/accuracy.md), and a new one would gain little.
ACCEPTANCE_SLACK, MVM_SLACK = 0.05, 0.15

_NAMES = {"acceptance": "the acceptance", "mvm": "a trajectory's cost in MVMs"}


def comparison(run: Run, cut: Cut) -> dict[str, Any] | None:
    """The JSON key `prediction`; None if the run has none for its present settings."""
    stated = run.settings.run.prediction
    if stated is None or not run.stretches:
        return None
    recent = run.stretches[-1].after(max(cut.trajectories, run.trajectories - RECENT))
    digests = fingerprint(recent.settings), migrations.fingerprint(recent.settings)
    if stated.fingerprint not in digests:
        return None
    chances = acceptance_probabilities(recent.columns["delta_h"])
    found: dict[str, Any] = {
        "trajectories": len(recent),
        "acceptance": _sides("acceptance", stated.acceptance, chances),
        "mvm": _sides("mvm", stated.mvm, recent.columns["mvm"]) if stated.mvm else None,
    }
    return found | {"retuning": retuning(run, len(recent)) if _departures(found) else None}


def warnings(found: dict[str, Any] | None) -> list[str]:
    """Whether a `comparison` shows that the run has left its prediction."""
    if found is None or not (left := _departures(found)):
        return []
    return [
        f"the last {found['trajectories']} trajectories disagree with the tuner's prediction: "
        f"{' and '.join(left)}. {described(found['retuning'])}"
    ]


def _departures(found: dict[str, Any]) -> list[str]:
    return [
        f"{words} is {Estimate.from_json(sides['measured'])}, not "
        f"{Estimate.from_json(sides['predicted'])}"
        for name, words in _NAMES.items()
        if (sides := found[name]) and sides["agrees"] is False
    ]


def _sides(name: str, stated: tuple[float, float], series: np.ndarray) -> dict[str, Any]:
    predicted, measured = Estimate(*stated), mean(series)
    return {
        "predicted": predicted.as_json(),
        "measured": History(np.arange(len(series)), series).mean.as_json(),
        "agrees": _agrees(name, predicted, measured, len(series)),
    }


def _agrees(name: str, predicted: Estimate, measured: Estimate, trajectories: int) -> bool | None:
    """None while the run can neither show a miss nor rule one out."""
    if trajectories < FEWEST:
        return None
    slack = MVM_SLACK * predicted.value if name == "mvm" else ACCEPTANCE_SLACK
    reach = STANDARD_ERRORS * math.hypot(predicted.error, measured.error)
    if abs(predicted.value - measured.value) > max(slack, reach):
        return False
    return verdict.rules_out_miss(predicted, measured, trajectories, is_cost=name == "mvm") or None
