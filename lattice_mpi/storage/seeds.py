"""Which random numbers a new run may draw. Serial.

A *stream* is all the random numbers of one seed. A field records the seeds behind it, oldest first,
and the last is that of the run that wrote it. A new run whose `run.seed` is among them draws from a
derived seed. Going on at the field's trajectory in the old stream would not do: the old run may
have gone on from there, or may yet.
"""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from lattice_mpi.settings.keys import is_algorithmic
from lattice_mpi.settings.model import RunSettings, Settings
from lattice_mpi.settings.names import entries
from lattice_mpi.settings.tables import to_dict

Seeds = tuple[int, ...]

# Derived seeds lie above this. They never recur, so a field need not record its ancestors'.
_DERIVED = 1 << 62


@dataclass(frozen=True)
class Origin:
    """Where a start field comes from. No seeds stand for a field of unknown origin."""

    seeds: Seeds = ()
    trajectory: int | None = None


def plain_seeds(run: RunSettings) -> Seeds:
    """The seeds of a run that draws from `run.seed`, and knows nothing of its start field."""
    # Of all the seeds that may have made that field, the default is the likely one.
    may_hide_default = isinstance(run.start, Path) and run.seed != RunSettings.seed
    return (RunSettings.seed, run.seed) if may_hide_default else (run.seed,)


def seeds_after(origin: Origin, settings: Settings, always_derive: bool = False) -> Seeds:
    """The seeds of a new run from a field of this origin; it draws from the last."""
    seed = settings.run.seed
    if not origin.seeds:
        return plain_seeds(settings.run)
    used = [earlier for earlier in origin.seeds if earlier < _DERIVED]
    if always_derive or seed in used or seed >= _DERIVED:
        # The stated seed is listed too: a sibling run may have drawn from it.
        used += [seed] if seed not in used and seed < _DERIVED else []
        seed = _derived(origin, settings)
    return (*used, seed)


def _derived(origin: Origin, settings: Settings) -> int:
    """The physics counts too, so that runs from one field at several masses are independent."""
    physics = sorted(
        (key, value)
        for key, value in entries(to_dict(settings, shorthand=False))
        if key.startswith(("action.", "fermions.")) and not is_algorithmic(key)
    )
    identity = (settings.run.seed, origin.seeds[-1], origin.trajectory, settings.lattice.extents)
    digest = hashlib.sha256(repr((identity, physics)).encode()).digest()
    return _DERIVED + int.from_bytes(digest[:8], "big") % _DERIVED
