"""The samples of `probe`, and the JSON file that keeps them for `tune`. Serial."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import from_dict, to_dict
from lattice_mpi.settings.text import write_text
from lattice_mpi.statistics.density import spread
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Masses, Theory

FORMAT = "lattice-mpi probe"
FORMAT_VERSION = 2  # version 1 had one species, and no key `species` in a sample


@dataclass(frozen=True)
class Sample:
    """One set of pseudofermions on one field.

    Each force has its |F|² as `mean`, its `mvm` and `seconds`, and the `pairs` and `share` of
    `density.near_pairs`. `total` has the `mvm` and `seconds` of the whole sample. `mu` belongs to
    the species at the place `species`.
    """

    mu: Masses
    forces: dict[str, dict[str, float]]
    total: dict[str, float]
    species: int = 0


def probe_chains(name: str, settings: Settings, samples: list[Sample]) -> list[Chain]:
    """One chain for each choice of Hasenbusch masses."""
    chains = []
    for mu in dict.fromkeys(sample.mu for sample in samples):
        rows = [sample.forces for sample in samples if sample.mu == mu]
        columns: dict[str, np.ndarray] = {}
        for force in rows[0]:
            mean, mvm, seconds, pairs, share = (
                np.array([row[force][key] for row in rows], dtype=float)
                for key in ("mean", "mvm", "seconds", "pairs", "share")
            )
            columns |= {f"{force}_mean": mean, f"{force}_spread": spread(mean, pairs, share[0])}
            columns |= {f"{force}_mvm": mvm, f"{force}_seconds": seconds}
        theory = Theory.of(settings, samples[0].species).with_species(mu=mu)
        chains.append(Chain(name, theory, None, columns, history=0, settings=settings))
    return chains


def write_probe(path: Path, settings: Settings, samples: list[Sample]) -> None:
    """Store the samples, whole or not at all."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": to_dict(settings),
        "samples": [asdict(sample) for sample in samples],
    }
    write_text(path, json.dumps(content) + "\n", overwrite=True)


def read_probe(path: Path) -> tuple[list[Sample], list[Chain]]:
    """Read what `write_probe` stored, as samples and as chains."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise ValueError(content["format"])
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: written by a later release; upgrade lattice-mpi")
        samples = [Sample(**x | {"mu": tuple(map(float, x["mu"]))}) for x in content["samples"]]
        return samples, probe_chains(path.name, from_dict(content["settings"]), samples)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: not a file that `lattice-mpi probe --output` wrote") from None
