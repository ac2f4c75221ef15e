"""Which random numbers a new run may draw. Serial.

A *stream* is all the random numbers of one seed. A field records the seeds behind it, oldest first,
and the last is that of the run that wrote it. A new run whose `run.seed` is among them draws from a
derived seed. Going on at the field's trajectory in the old stream would not do: the old run may
have gone on from there, or may yet.
"""

import hashlib
import secrets
from dataclasses import dataclass

from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import ensemble_keys

Seeds = tuple[int, ...]

# Derived seeds lie above this. They never recur, so a field need not record its ancestors'.
_DERIVED = 1 << 62


@dataclass(frozen=True)
class Origin:
    """Where a start field comes from. No seeds stand for a field of unknown origin."""

    seeds: Seeds = ()
    trajectory: int | None = None


def drawn_seed() -> int:
    """One that no other run has. It is short enough for every reader of JSON to keep whole."""
    return secrets.randbits(52)


def seeds_after(origin: Origin, settings: Settings, always_derive: bool = False) -> Seeds:
    """The seeds of a new run from a field of this origin; it draws from the last."""
    seed = settings.run.noise_seed
    if not origin.seeds:
        return (seed,)
    used = [earlier for earlier in origin.seeds if earlier < _DERIVED]
    if always_derive or seed in used or seed >= _DERIVED:
        # The stated seed is listed too: a sibling run may have drawn from it.
        used += [seed] if seed not in used and seed < _DERIVED else []
        seed = _DERIVED + mixed_seed(settings, origin.seeds[-1], origin.trajectory)
    return (*used, seed)


def mixed_seed(settings: Settings, *others: object) -> int:
    """One that follows from these, and from `run.seed`, the lattice and the physics.

    So runs from one field, or scans with one seed, are independent if their physics differs.
    """
    physics = sorted(ensemble_keys(settings).items())
    identity = (settings.run.seed, others, settings.lattice.extents, physics)
    return int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:8], "big") >> 12
