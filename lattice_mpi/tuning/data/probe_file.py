"""The samples of `probe`, and the JSON file that keeps them for `tune`. Serial."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import from_dict, to_dict
from lattice_mpi.settings.text import write_text
from lattice_mpi.statistics.density import spread
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Masses, Theory, with_splitting

FORMAT = "lattice-mpi probe"
# Version 1 had one species, and no key `species` in a sample. Version 2 varied one species' masses
# alone, and had no `fermions`, `gaps` or `frequency`.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Sample:
    """One set of pseudofermions on one field.

    Attributes
    ----------
    mu, species
        The Hasenbusch masses of the tuned species, and its place.
    forces
        Each has its |F|² as `mean`, its `mvm` and `seconds`, the `pairs` and `share` of
        `density.near_pairs`, and the `frequency` of its stiffest mode, or 0. A pair of flavours may
        have its `method`, as a place in `settings.model.METHODS`.
    total
        The `mvm` and `seconds` of the whole sample.
    fermions, gaps
        Each species' `splitting_json`, and its gap under `gap_column`.
    """

    mu: Masses
    forces: dict[str, dict[str, float]]
    total: dict[str, float]
    species: int = 0
    fermions: list[dict[str, Any]] = field(default_factory=list)
    gaps: dict[str, float] = field(default_factory=dict)

    def theory(self, settings: Settings) -> Theory:
        """The theory of these settings, with the sample's splittings."""
        theory = Theory.of(settings, self.species)
        if not self.fermions:
            return theory.with_species(mu=self.mu)
        pairs = zip(theory.fermions, self.fermions, strict=True)
        return replace(theory, fermions=tuple(with_splitting(*pair) for pair in pairs))


def probe_chains(name: str, settings: Settings, samples: list[Sample]) -> list[Chain]:
    """One chain for each choice of splittings."""
    groups: dict[Theory, list[Sample]] = {}
    for sample in samples:
        groups.setdefault(sample.theory(settings), []).append(sample)
    return [
        Chain(name, theory, None, _columns(group), history=0, settings=settings)
        for theory, group in groups.items()
    ]


def _columns(samples: list[Sample]) -> dict[str, np.ndarray]:
    columns = {name: np.array([x.gaps[name] for x in samples]) for name in samples[0].gaps}
    for force in samples[0].forces:
        rows = [{"frequency": 0.0, "method": 0.0} | sample.forces[force] for sample in samples]
        own = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
        own["spread"] = spread(own["mean"], own["pairs"], own["share"][0])
        kept = ("mean", "spread", "mvm", "seconds", "frequency", "method")
        columns |= {f"{force}_{key}": own[key] for key in kept}
    return columns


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
