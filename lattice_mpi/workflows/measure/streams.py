"""Sort measured fields into the Markov chains that they come from. Serial."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from lattice_mpi.analysis.equilibrium import TRUST_IN_USER
from lattice_mpi.analysis.streams import Stream
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import ensemble_keys
from lattice_mpi.statistics.places import SPAN
from lattice_mpi.statistics.thermalisation import settled_from
from lattice_mpi.storage.records import Factor, total_factor, total_sign
from lattice_mpi.workflows.measure.results import FieldResult

Chain = dict[int, FieldResult]  # by trajectory


def streams_of_fields(
    results: Sequence[FieldResult], settings: Settings, name: str, thermalise: int | None = None
) -> tuple[list[Stream], list[Path]]:
    """The streams, and the fields that are not thermalised."""
    streams, left_out = [], []
    chains = [chain for group in _grouped(results, _origin) for chain in _chains(group)]
    for chain in chains:
        kept, reason = _thermalised(chain, thermalise)
        left_out += [result.path for number, result in chain.items() if number not in kept]
        first = next(iter(chain.values()))
        seeds, stamp = first.provenance.seeds, first.provenance.stamp
        signs = {n: sign for n, x in kept.items() if (sign := _sign(x, settings)) is not None}
        stream = Stream(
            f"{name} from {first.path}" if len(chains) > 1 else name,
            settings,
            stamp.action if stamp else ensemble_keys(settings),
            seeds[-1] if seeds else None,
            {number: float(result.record["plaquette"]) for number, result in kept.items()},
            {number: result.record for number, result in kept.items()},
            signs,
            {n: factor for n, x in kept.items() if (factor := _factor(x, settings))},
            is_branch=len(seeds) > 1,
            reason=reason,
        )
        streams.append(stream)
    return streams, left_out


def _grouped(
    results: Iterable[FieldResult], key: Callable[[FieldResult], Hashable]
) -> list[list[FieldResult]]:
    groups = defaultdict(list)
    for result in sorted(results, key=_words_and_numbers):
        groups[key(result)].append(result)
    return list(groups.values())


def _origin(result: FieldResult) -> Hashable:
    stamp = result.provenance.stamp
    return result.provenance.seeds[-1:], stamp and json.dumps(stamp.action, sort_keys=True)


def _words_and_numbers(result: FieldResult) -> tuple[str | int, ...]:
    parts = re.split(r"([0-9]+)", str(result.path))
    return tuple(int(part) if place % 2 else part for place, part in enumerate(parts))


def _name_up_to(place: int, result: FieldResult) -> Hashable:
    return _words_and_numbers(result)[:place]


def _chains(results: list[FieldResult]) -> list[Chain]:
    """By the trajectories that the files state, or else by their names.

    The last number that varies among the names counts along a chain, and the rest tell chains
    apart. If that leaves a field alone, all of them are one chain in the order of their names.
    """
    if stated := _numbered(results, [result.provenance.trajectory for result in results]):
        return [stated]
    chains = []
    for alike in _grouped(results, lambda result: _words_and_numbers(result)[::2]):
        names = list(map(_words_and_numbers, alike))
        last = max(
            (i for i, x in enumerate(zip(*names, strict=True)) if len(set(x)) > 1), default=0
        )
        for group in _grouped(alike, partial(_name_up_to, last)):
            named = [_words_and_numbers(result)[last] for result in group]
            stated = _numbered(group, [result.provenance.trajectory for result in group])
            chains.append(stated or _numbered(group, named))
    return chains if min(map(len, chains)) > 1 else [dict(enumerate(results, start=1))]


def _numbered(results: list[FieldResult], numbers: Sequence[object]) -> Chain:
    """Empty unless the numbers can be those of trajectories."""
    sound = [number for number in numbers if isinstance(number, int) and 0 <= number < SPAN // 2]
    if len(set(sound)) < len(results):
        return {}
    return dict(sorted(zip(sound, results, strict=True)))


def _thermalised(chain: Chain, thermalise: int | None) -> tuple[Chain, str | None]:
    """Those that count, or the reason that none does. A field's run knows best."""
    if thermalise is not None:
        later = {number: result for number, result in chain.items() if number > thermalise}
        return later, None if later else f"no field comes after trajectory {thermalise}"
    verdicts = {n: x.provenance.stamp and x.provenance.stamp.thermalised for n, x in chain.items()}
    settled = {number: result for number, result in chain.items() if verdicts[number] is not False}
    if not settled:
        return {}, "none of the fields is thermalised"
    if all(verdicts[number] for number in settled):
        return settled, None
    plaquettes = np.array([float(result.record["plaquette"]) for result in settled.values()])
    if (first := settled_from(plaquettes, TRUST_IN_USER)) is None:
        return {}, "the plaquette drifts from the first fields to the last"
    return dict(list(settled.items())[first:]), None


def _sign(result: FieldResult, settings: Settings) -> float | None:
    """The sea quarks': the run file's, unless the field says that it was made with others."""
    stamp = result.provenance.stamp
    if stamp and stamp.differences(settings):
        return stamp.determinant_sign
    return total_sign(result.record)


def _factor(result: FieldResult, settings: Settings) -> Factor | None:
    """The same. Only the field's own run is sure to know its rational functions."""
    stamp = result.provenance.stamp
    if stamp and (stamp.differences(settings) or not _is_unknown(stamp.factor)):
        return stamp.factor
    return total_factor(result.record)


def _is_unknown(factor: Factor | None) -> bool:
    return factor is not None and math.isnan(factor.logarithm)
