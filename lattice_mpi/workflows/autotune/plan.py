"""The stages that `autotune` has decided on, and the file from which it resumes. Serial."""

import json
import math
from dataclasses import asdict, dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.files import write_text
from lattice_mpi.settings.reader import blaming
from lattice_mpi.storage import migrations

PLAN, CHAIN, PROBE = "plan.json", "chain", "probe.json"  # in a tuning's folder


@dataclass
class TuningStage:
    """A stretch of the chain, or a probe or a choice of solvers on its newest field.

    Attributes
    ----------
    purpose
        "thermalise", "probe", "calibrate", "trial", "solvers" or "verify"; or "failed", for
        the part of one that ran before a solve failed or the acceptance collapsed.
    until
        The chain's trajectories after this stage, or for a probe its samples.
    changes
        The keys of the run file that it sets.
    predicted
        For a verification: what the fit said before it, in JSON's form.
    """

    purpose: str
    until: int
    changes: dict[str, Any] = field(default_factory=dict)
    predicted: dict[str, Any] | None = None


@dataclass
class Plan:
    """What was asked, the stages so far, and what they have settled."""

    asked: dict[str, Any]
    stages: list[TuningStage] = field(default_factory=list)
    thermalised: int | None = None
    finished: bool = False
    solvers: dict[str, Any] | None = None  # a `ToleranceChoice`

    def of(self, *purposes: str) -> list[TuningStage]:
        """The stages with one of these purposes."""
        return [stage for stage in self.stages if stage.purpose in purposes]

    @property
    def chain_stages(self) -> list[TuningStage]:
        """The stages that run trajectories."""
        return [stage for stage in self.stages if stage.purpose not in ("probe", "solvers")]

    @property
    def failures_in_a_row(self) -> int:
        """How many of the chain's last stages failed."""
        latest_first = reversed(self.chain_stages)
        return len(list(takewhile(lambda stage: stage.purpose == "failed", latest_first)))

    def save(self, path: Path) -> None:
        """Store the plan, whole or not at all."""
        content = {"format_version": migrations.PLAN_VERSION} | asdict(self)
        write_text(path, json.dumps(content, indent=1) + "\n", overwrite=True)


def with_more_steps(changes: dict[str, Any], factor: float) -> dict[str, Any]:
    """A stage's changes, with so many times the outer steps."""
    outer, *inner = changes["integrator.steps"]
    return changes | {"integrator.steps": [math.ceil(factor * outer), *inner]}


def load_plan(path: Path, asked: dict[str, Any]) -> Plan:
    """The stored plan, or a new one; an InputError if the stored one answers another question."""
    asked = json.loads(json.dumps(asked))
    if not path.exists():
        return Plan(asked)
    try:
        with blaming(path):
            content = migrations.plan(json.loads(path.read_bytes()), asked)
        plan = Plan(**content | {"stages": [TuningStage(**stage) for stage in content["stages"]]})
        differing = [key for key in asked | plan.asked if plan.asked.get(key) != asked.get(key)]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged; choose a new run.output") from None
    if differing:
        listed = "".join(
            f"  {key}: {plan.asked.get(key)} in the folder, {asked.get(key)} now\n"
            for key in differing
        )
        raise InputError(
            f"{path.parent} holds another tuning:\n{listed}Restore these to resume it, or choose "
            "a new run.output"
        )
    return plan


def stored_default(path: Path, flag: str, default: Any) -> Any:
    """A flag as a stored plan began with it. Its release may have had other defaults."""
    try:
        stored = json.loads(path.read_bytes())["asked"][flag]
    except (OSError, ValueError, KeyError, TypeError):  # `load_plan` says what is wrong with it
        return default
    return stored if isinstance(stored, type(default)) else default
