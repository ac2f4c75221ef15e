"""Which settings a run may change when it is resumed. Serial."""

import json
from dataclasses import replace
from pathlib import Path

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import Role, declared
from lattice_mpi.settings.keys import declaration, is_algorithmic
from lattice_mpi.settings.model import RunSettings, Settings
from lattice_mpi.settings.tables import differences

_MOST_FORCED_ACCEPTS = 20


def forced_accepts(settings: Settings) -> int:
    """How many of a new run's first trajectories skip the Metropolis step.

    Far from equilibrium ΔH is large and of one sign, so that a run may never accept anything.
    """
    run = settings.run
    if run.forced_accepts is not None:
        return run.forced_accepts
    if isinstance(run.start, Path):
        return 0
    return min(_MOST_FORCED_ACCEPTS, (run.thermalise or 0) // 2)


def same_algorithm(before: Settings, after: Settings) -> bool:
    """Whether trajectories made with both belong to one stretch."""
    changes = {} if before is after else differences(before, after)
    return not any(map(is_algorithmic, changes))


def with_stored_choices(wanted: Settings, stored: Settings) -> Settings:
    """A resumed run keeps those choices that the run file leaves open, and where it began."""
    kept = {
        word: getattr(stored.run, word)
        for word, key in declared(RunSettings).items()
        if key.role is Role.START or (key.kept and getattr(wanted.run, word) is None)
    }
    return replace(wanted, run=replace(wanted.run, **kept))


def check_continuation(folder: Path, stored: Settings, forced: int, wanted: Settings) -> None:
    """Refuse to continue the run in `folder` with settings that would spoil it."""
    refused = [
        f"  {key}: {_shown(before)} in the folder, {_shown(after)} now"
        for key, (before, after) in differences(stored, wanted).items()
        if declaration(key).role in (Role.ENSEMBLE, Role.CHAIN)
    ]
    if refused:
        raise InputError(
            f"{folder} holds another run:\n" + "\n".join(refused) + "\nRestore these settings to "
            "resume it, or choose a new run.output"
        )
    if (wanted.run.thermalise or 0) < forced:
        raise InputError(
            f"run.thermalise: the first {forced} trajectories in {folder} have no Metropolis step "
            f"and must stay out of averages; use {forced} or more"
        )


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value)
