"""What a stage's run folder says of it. Serial."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from lattice_mpi.storage.reader import is_run_folder, read_run
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.workflows.autotune.descent.journal import Outcome, Stage
from lattice_mpi.workflows.autotune.descent.steps import FERMION_FORCE

MOST_REJECTIONS = 4  # in a row; at an acceptance of 0.8 chance gives so many once in 600
_FAILING_ACCEPTANCE = 0.4


def is_stuck(accepted: Sequence[float]) -> bool:
    """Whether these trajectories end with too many rejections."""
    return len(list(takewhile(lambda x: not x, reversed(accepted)))) >= MOST_REJECTIONS


def accepted_so_far(folder: Path) -> list[float]:
    """1 or 0 for each trajectory that an earlier job ran."""
    stretches = read_run(folder).stretches if is_run_folder(folder) else ()
    return [value for stretch in stretches for value in stretch.columns["accepted"].tolist()]


def read_outcome(folder: Path, stage: Stage, failure: str | None) -> Outcome:
    """All but the gaps. `failure` is that of a solve, if one ended the stage."""
    stretches = read_run(folder).stretches
    if not stretches:
        return Outcome([], 0.0, failure, [], [], 0.0, 0.0, 0.0, 0.0)
    # There are several only if a resumed job had other solver settings.
    names = set.intersection(*(set(stretch.columns) for stretch in stretches))
    columns = {name: np.concatenate([x.columns[name] for x in stretches]) for name in names}
    late = {name: values[stage.forced :] for name, values in columns.items()}
    # Out of equilibrium a large negative ΔH is accepted, but here too it counts against the steps.
    chances = acceptance_probabilities(late["delta_h"])
    acceptance = float(chances.mean()) if chances.size else 0.0
    if is_stuck(columns["accepted"].tolist()):
        failure = failure or f"{MOST_REJECTIONS} rejections in a row"
    elif acceptance < _FAILING_ACCEPTANCE:
        failure = failure or f"an acceptance of {acceptance:.2f}"

    variances, mvm, solving = np.zeros(len(stage.steps)), np.zeros(len(stage.steps)), 0.0
    terms, levels = stretches[-1].terms, stretches[-1].settings.integrator.levels
    for term, level in () if failure else zip(terms, levels, strict=True):
        # Medians and accepted trajectories, so that no spike counts.
        means = late[f"{term.name}_mean"][late["accepted"] > 0]
        variances[level] += np.nanmedian(late[f"{term.name}_var"]) + means.var()
        each = float(np.median(late[f"{term.name}_mvm"]))
        mvm[level] += each
        seconds = late[f"{term.name}_seconds"] * late[f"{term.name}_evaluations"]
        solving += float(np.median(seconds / late["seconds"])) * each / (each + FERMION_FORCE)
    return Outcome(
        plaquettes=columns["plaquette"].tolist(),
        acceptance=acceptance,
        failure=failure,
        variances=variances.tolist(),
        evaluation_mvm=mvm.tolist(),
        mvm=float(columns["mvm"].sum()),
        seconds=float(columns["seconds"].sum()),
        pace=float(np.median(columns["seconds"][len(columns["seconds"]) // 2 :])),
        solving_share=solving,
    )
