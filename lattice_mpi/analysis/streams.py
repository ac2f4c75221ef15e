"""The streams of one ensemble, each counted once, as one `Ensemble`. Serial."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lattice_mpi.analysis.ensemble import Ensemble, analyse
from lattice_mpi.analysis.records import Records, history_of
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.settings.model import Settings
from lattice_mpi.statistics.agreement import agreement
from lattice_mpi.statistics.autocorrelation import gamma_method
from lattice_mpi.statistics.history import History
from lattice_mpi.statistics.places import SPAN
from lattice_mpi.storage.records import Factor

# P-values over all observables: below the first there is a warning, below the second no error.
DOUBTFUL, REFUTED = 1e-2, 1e-4
# Autocorrelation times after which a branch has forgotten its start: e⁻⁴ is 2%.
_TO_FORGET = 4
_SAME_LINKS = 1e-12  # two plaquettes this close belong to one configuration


@dataclass(frozen=True)
class Stream:
    """The thermalised part of one Markov chain, by trajectory.

    Attributes
    ----------
    settings, sea
        What was measured, and the keys of the action that made the configurations.
    seed
        That of its random numbers, if it is known.
    is_branch
        Whether it began on a configuration that another stream may hold, or have begun on too.
    reason
        Why it has nothing to average.
    """

    name: str
    settings: Settings
    sea: Mapping[str, Any]
    seed: int | None
    plaquettes: Mapping[int, float]
    records: Records = field(default_factory=dict)
    signs: Mapping[int, float] = field(default_factory=dict)
    factors: Mapping[int, Factor] = field(default_factory=dict)
    is_branch: bool = False
    reason: str | None = None

    def only(self, kept: set[int]) -> "Stream":
        def part(table: Mapping[int, Any]) -> dict[int, Any]:
            return {number: x for number, x in table.items() if number in kept}

        names = "plaquettes", "records", "signs", "factors"
        parts: dict[str, Any] = {name: part(getattr(self, name)) for name in names}
        return replace(self, **parts)


@dataclass(frozen=True)
class Replicas:
    """`agreement` is the chance that they differ so much, which they do most in `furthest`."""

    streams: list[Stream]
    ensemble: Ensemble
    agreement: float
    furthest: str | None
    warnings: list[str]


def combined(streams: Sequence[Stream], is_cut: bool = False) -> Replicas:
    """Of one action. With `is_cut`, the user has said how much of each stream to leave out."""
    usable = [stream for stream in streams if not stream.reason] or list(streams[:1])
    warnings = [
        f"{x.name} is left out: {x.reason}" for x in streams if x.reason and x not in usable
    ]
    usable = _without_repeats(_one_for_each_seed(usable, warnings), warnings)
    if len(usable) > 1 and not is_cut and any(stream.is_branch for stream in usable):
        usable = _after_branching(usable, warnings)
    ensemble = _pooled(usable)
    chances = _chances(ensemble) if len(usable) > 1 else {}
    furthest = min(chances, key=chances.__getitem__, default=None)
    chance = min(chances[furthest] * len(chances), 1.0) if furthest else math.nan  # Bonferroni
    if chance < DOUBTFUL:
        warnings.append(
            f"the replicas disagree in {furthest} (p = {chance:.1g}). One may not be thermalised, "
            "or be stuck in another phase or sector; look at each with `status --report`"
        )
    if chance < REFUTED:
        ensemble = _pooled(usable, "the replicas disagree")
    return Replicas(usable, ensemble, chance, furthest, warnings)


def _one_for_each_seed(streams: list[Stream], warnings: list[str]) -> list[Stream]:
    """Parts of one chain are joined. Other chains with its noise move together with it."""
    kept: list[Stream] = []
    for stream in sorted(streams, key=lambda x: (len(x.records), len(x.plaquettes)), reverse=True):
        place = next((i for i, x in enumerate(kept) if x.seed == stream.seed is not None), None)
        if place is None:
            kept.append(stream)
            continue
        first = kept[place]
        shared = first.plaquettes.keys() & stream.plaquettes.keys()
        if all(abs(first.plaquettes[n] - stream.plaquettes[n]) < _SAME_LINKS for n in shared):
            kept[place] = _joined(first, stream)
            if shared:
                warnings.append(f"{stream.name} and {first.name} are one chain, and count once")
        else:
            warnings.append(
                f"{stream.name} is left out: it draws the same random numbers as {first.name}, so "
                "the two are correlated. Start replicas without run.seed, or with `branch`"
            )
    return sorted(kept, key=lambda stream: stream.name)


def _joined(first: Stream, second: Stream) -> Stream:
    numbers = sorted(first.records.keys() | second.records.keys())
    records = {n: {**second.records.get(n, {}), **first.records.get(n, {})} for n in numbers}
    plaquettes = dict(sorted({**second.plaquettes, **first.plaquettes}.items()))
    whole = replace(
        first,
        plaquettes=plaquettes,
        records=records,
        signs={**second.signs, **first.signs},
        factors={**second.factors, **first.factors},
    )
    return whole.only(set(numbers)) if numbers else whole


def _without_repeats(streams: list[Stream], warnings: list[str]) -> list[Stream]:
    """Another code's configurations name no seed, but their plaquettes give a copy away."""
    kept, seen = streams[:1], np.fromiter(streams[0].plaquettes.values(), float)
    for stream in streams[1:]:
        own, seen = np.fromiter(stream.plaquettes.values(), float), np.sort(seen)
        low, high = (np.searchsorted(seen, own + margin) for margin in (-_SAME_LINKS, _SAME_LINKS))
        new = {n for n, is_new in zip(stream.plaquettes, low == high, strict=True) if is_new}
        if repeats := len(own) - len(new):
            warnings.append(
                f"{stream.name}: {repeats} configurations of another replica count once"
            )
        kept += [stream.only(new)] if new else []
        seen = np.concatenate([seen, own])
    return kept


def _after_branching(streams: list[Stream], warnings: list[str]) -> list[Stream]:
    """A branch is correlated with its origin at first, for as long as the slowest observable is."""
    ensemble = _pooled(streams)
    names = [name for name in ("flow/e_clover", "flow/q") if ensemble.flow]
    ends = {
        n: {x: record[x][-1] for x in names if len(record.get(x, ()))}
        for n, record in ensemble.records.items()
    }
    histories = [ensemble.plaquette, *(history_of(ends, name) for name in names)]
    times = [gamma_method(history.values, history.trajectories).time for history in histories]
    cut = math.ceil(_TO_FORGET * max((time for time in times if time > 0), default=0))
    later = [x.only({n for n in x.plaquettes if n > cut or not x.is_branch}) for x in streams]
    before, after = (sum(len(x.plaquettes) for x in each) for each in (streams, later))
    if dropped := before - after:
        warnings.append(
            f"the first {cut} trajectories of each branch are still correlated with its origin, so "
            f"{dropped} configurations are left out"
        )
    return [stream for stream in later if stream.plaquettes] or streams[:1]


def _pooled(streams: list[Stream], reason: str | None = None) -> Ensemble:
    def by_place(name: str) -> dict[int, Any]:
        tables = (sorted(getattr(stream, name).items()) for stream in streams)
        return {i * SPAN + n: x for i, table in enumerate(tables) for n, x in table}

    plaquettes, longest = by_place("plaquettes"), max(streams, key=lambda x: len(x.records))
    plaquette = History(np.array(list(plaquettes), int), np.array(list(plaquettes.values())))
    records, weights = by_place("records"), Weights(by_place("signs"), by_place("factors"))
    return analyse(longest.settings, records, plaquette, weights, reason or longest.reason)


def _chances(ensemble: Ensemble) -> dict[str, float]:
    histories = {"the plaquette": ensemble.plaquette}
    histories |= {name: ensemble.histories[name] for name in ("t0", "w0", "q")}
    for number, species in enumerate(ensemble.fermions, start=1):
        histories |= {f"{x} of species {number}": species.histories[x] for x in ("m_pcac", "m_ps")}
    chances = {name: agreement(history) for name, history in histories.items()}
    return {name: chance for name, chance in chances.items() if math.isfinite(chance)}
