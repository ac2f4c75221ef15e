"""The samples of `probe`, and the JSON file that keeps them for `tune`. Serial."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.files import read_text, write_text
from lattice_mpi.settings.model import METHODS, Settings
from lattice_mpi.settings.reader import blaming
from lattice_mpi.settings.tables import from_dict, to_dict
from lattice_mpi.statistics.density import spread
from lattice_mpi.storage import migrations
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Masses, Theory, with_splitting

FORMAT = "lattice-mpi probe"
MAX_BYTES = 16 << 20
CURE = "it is not a file that `probe --output` wrote in full, so copy it anew, or probe again"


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
        have its solver's `method`.
    total
        The `mvm` and `seconds` of the whole sample.
    fermions, gaps
        Each species' `splitting_json`, and its gap under `gap_column`.
    """

    mu: Masses
    forces: dict[str, dict[str, Any]]
    total: dict[str, float]
    species: int = 0
    fermions: list[dict[str, Any]] = field(default_factory=list)
    gaps: dict[str, float] = field(default_factory=dict)

    def theory(self, settings: Settings) -> Theory:
        """The theory of these settings, with the sample's splittings."""
        theory = Theory.of(settings, self.species)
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
        rows = [sample.forces[force] for sample in samples]
        rows = [x | {"method": METHODS.index(x["method"])} if "method" in x else x for x in rows]
        own = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
        own["spread"] = spread(own["mean"], own.pop("pairs"), own.pop("share")[0])
        columns |= {f"{force}_{key}": column for key, column in own.items()}
    return columns


def write_probe(path: Path, settings: Settings, samples: list[Sample]) -> None:
    """Store the samples, whole or not at all."""
    content = {
        "format": FORMAT,
        "format_version": migrations.PROBE_VERSION,
        "settings": to_dict(settings),
        "samples": [asdict(sample) for sample in samples],
    }
    write_text(path, json.dumps(content) + "\n", overwrite=True)


def read_probe(path: Path) -> tuple[list[Sample], list[Chain]]:
    """Read what `write_probe` stored, as samples and as chains."""
    try:
        text = read_text(path, MAX_BYTES)
        with blaming(path):
            content = _parsed(text)
    except InputError as error:
        raise InputError(f"{error}; {CURE}") from None
    with blaming(path):
        try:
            return _samples_and_chains(path.name, migrations.probe(content))
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
            raise InputError(f"is damaged: an entry is missing or wrong; {CURE}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is cut short or damaged, being no valid JSON ({error})") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError("holds no probe")
    return content


def _samples_and_chains(name: str, content: dict[str, Any]) -> tuple[list[Sample], list[Chain]]:
    settings = from_dict(content["settings"])
    samples = [Sample(**x | {"mu": tuple(map(float, x["mu"]))}) for x in content["samples"]]
    for sample in samples:
        _check(sample, sample.theory(settings))
    return samples, probe_chains(name, settings, samples)


def _check(sample: Sample, theory: Theory) -> None:
    """A ValueError if `probe` cannot have taken this sample."""
    steps = (step for x in theory.fermions for step in pairwise((0, *x.mu, math.inf)))
    numbers = (x[key] for x in sample.forces.values() for key in ("mean", "mvm", "seconds"))
    if (
        set(sample.forces) != set(theory.action.forces)
        or not all(light < heavy for light, heavy in steps)
        or any(number < 0 for number in (*numbers, *sample.gaps.values()))
    ):
        raise ValueError(sample)
