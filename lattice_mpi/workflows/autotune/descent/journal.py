"""The stages of a descent, what came of them, and the file from which it resumes. Serial."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from lattice_mpi.errors import InputError
from lattice_mpi.files import write_text
from lattice_mpi.settings.model import Extents, Settings
from lattice_mpi.settings.reader import blaming
from lattice_mpi.settings.tables import ensemble_keys
from lattice_mpi.storage import migrations


@dataclass(frozen=True)
class Start:
    """`run.start`; for a field also its extents, and its masses if it has the job's action."""

    origin: str = "hot"
    extents: Extents | None = None
    masses: list[float] | None = None


@dataclass
class Outcome:
    """What a stage measured.

    Attributes
    ----------
    plaquettes
        One for each trajectory that was run.
    acceptance
        Estimated from ΔH, without the forced trajectories; 0 if there are no others.
    failure
        Why it was left early, if it was.
    variances, evaluation_mvm
        For each level: Var(|F|²), and the MVMs of one evaluation of its forces.
    pace, solving_share
        The seconds of a trajectory, and the share of them in the forces' solves.
    gaps, repeated_gaps
        Each species' gap on the last field; and on that field repeated onto the next lattice.
    """

    plaquettes: list[float]
    acceptance: float
    failure: str | None
    variances: list[float]
    evaluation_mvm: list[float]
    mvm: float
    seconds: float
    pace: float
    solving_share: float
    gaps: list[float] = field(default_factory=list)
    repeated_gaps: list[float] = field(default_factory=list)


@dataclass
class Stage:
    """One run, in the folder `name`.

    Attributes
    ----------
    source
        The name of the stage whose last field it starts from; None for `run.start`.
    masses, mu, planned_gaps
        For each species: its mass, its Hasenbusch masses, and its gap on the first field.
    forced
        How many of its `trajectories` skip the Metropolis step.
    """

    name: str
    source: str | None
    extents: Extents
    masses: list[float]
    planned_gaps: list[float]
    mu: list[list[float]]
    steps: list[int]
    trajectories: int
    forced: int
    outcome: Outcome | None = None

    @property
    def measured(self) -> Outcome:
        """The outcome of a stage that has run."""
        assert self.outcome is not None
        return self.outcome


@dataclass(frozen=True)
class Arrival:
    """The end of a descent. `dataclasses.asdict` gives JSON's types.

    Attributes
    ----------
    field
        The last field, on the target lattice and at the target masses.
    changes
        The keys of a run file that should accept 0.8 to 0.9 there.
    stages
        For each: its `folder`, `extents`, `masses`, `mu`, `steps`, `trajectories`, `acceptance`,
        each species' `lowest_eigenvalue` of D†D, the last `plaquette`, `mvm` and `seconds`.
    mvm, seconds
        Of all trajectories and eigenvalues. An MVM of a smaller lattice counts by its volume.
    plaquettes
        The history since the target was reached, which the next run continues.
    """

    field: str
    changes: dict[str, Any]
    stages: list[dict[str, Any]]
    mvm: float
    seconds: float
    plaquettes: list[float]
    warnings: list[str]


@dataclass
class Journal:
    """All that a descent has decided and measured.

    Attributes
    ----------
    named
        How many stages have been given a folder.
    gap_mvm, gap_seconds
        What the eigenvalues have cost, in MVMs of the target lattice.
    arrival
        Once it has ended. Its `field` is relative to the descent's folder, which may be moved.
    """

    asked: dict[str, Any]
    start: Start
    stages: list[Stage] = field(default_factory=list)
    named: int = 0
    gap_mvm: float = 0.0
    gap_seconds: float = 0.0
    arrival: Arrival | None = None

    def save(self, path: Path) -> None:
        """Store it, whole or not at all."""
        content = {"format_version": migrations.JOURNAL_VERSION} | asdict(self)
        write_text(path, json.dumps(content, indent=1) + "\n", overwrite=True)


def asked_for(settings: Settings) -> dict[str, Any]:
    """The keys that a resumed job must keep, in JSON's types."""
    keys = {"lattice.extents": settings.lattice.extents, "run.seed": settings.run.seed}
    return json.loads(json.dumps(ensemble_keys(settings) | keys))


def load_journal(path: Path, settings: Settings) -> Journal:
    """The stored journal; an InputError if it leads to another ensemble."""
    asked = asked_for(settings)
    try:
        with blaming(path):
            content = migrations.journal(json.loads(path.read_bytes()))
        stages = list(map(_stage, content["stages"]))
        arrival = content["arrival"] and Arrival(**content["arrival"])
        start = Start(**content["start"])
        start = replace(start, extents=start.extents and cast(Extents, tuple(start.extents)))
        journal = Journal(**content | {"start": start, "stages": stages, "arrival": arrival})
        differing = [
            f"  {key}: {journal.asked.get(key)} in the folder, {asked.get(key)} now\n"
            for key in asked | journal.asked
            if asked.get(key) != journal.asked.get(key)
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged; choose a new run.output") from None
    if differing:
        raise InputError(
            f"{path.parent} holds the way to another ensemble:\n{''.join(differing)}Restore these "
            "to resume it, or choose a new run.output"
        )
    return journal


def _stage(stored: dict[str, Any]) -> Stage:
    stored["extents"] = tuple(stored["extents"])
    stored["outcome"] = stored["outcome"] and Outcome(**stored["outcome"])
    return Stage(**stored)
