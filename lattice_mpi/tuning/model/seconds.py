"""The seconds of a trajectory at any point. Serial.

A machine's speed varies between runs, so each run's times are first expressed in its own seconds
for an MVM. Only their common unit then carries that noise, and the optimum does not.
"""

import math
from collections import defaultdict

import numpy as np

from lattice_mpi.statistics.fits import pooled
from lattice_mpi.statistics.replicas import CENTRAL, REPLICAS, Pick, Resampler
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.work import MvmModel, in_forces
from lattice_mpi.tuning.paper import Values

LINKS, REST = "link updates", "the rest"

Pieces = dict[str, np.ndarray]


class SecondsModel:
    """A force takes a time in proportion to its MVMs and a fixed part.

    Attributes
    ----------
    fixed_costs
        For each species, that part in MVMs. Clover terms and smearing make it large.
    """

    def __init__(self, runs: list[Measurement], mvm: MvmModel, rng: np.random.Generator) -> None:
        self._mvm = mvm
        timed = [run for run in runs if run.chain.has("seconds")]
        probes = [run for run in timed if run.chain.is_probe]
        chains = [run for run in timed if not run.chain.is_probe]
        species = {term.force.species for run in timed for term in run.terms if term.force.solves}
        self.fixed_costs = {place: _fixed_cost(place, timed) for place in species}
        units, self._piece = self._measure(chains or probes, rng)
        self._unit_seconds = np.exp(pooled(units, rng)) if units else np.zeros(REPLICAS + 1)
        if chains:
            self._add_probed(probes, rng)

    def _add_probed(self, probes: list[Measurement], rng: np.random.Generator) -> None:
        """A probe's solves start from zero, so it times a force only against one that was run."""
        _, probed = self._measure(probes, rng)
        forces = {term.force.label: term.force for run in probes for term in run.terms}
        both = [forces[label] for label in probed if label in self._piece]
        for label in [label for label in probed if label not in self._piece]:
            force = forces[label]
            alike = [
                x for x in both if (x.species, x.is_paired) == (force.species, force.is_paired)
            ]
            alike = [x for x in alike if x.solves == force.solves]
            if twins := [x for x in alike if x.is_paired and x.variant == force.variant]:
                self._piece[label] = self._piece[twins[0].label]  # the same operator and solver
                continue
            scales = [self._piece[x.label] / probed[x.label] for x in alike]
            self._piece[label] = probed[label] * (np.mean(scales, axis=0) if scales else 1.0)

    def knows(self, force: Force) -> bool:
        """Whether this force was timed."""
        return force.label in self._piece

    def total(self, terms: list[Term], pick: Pick) -> Values:
        """The seconds of a trajectory."""
        total = self._ends(terms, pick, self._piece)
        for term in terms:
            size = self._size(term, self._mvm.per_evaluation(term, pick))
            total = total + term.evaluations * size * self._piece[term.force.label][pick]
        for name, count in ((LINKS, _link_updates(terms)), (REST, 1)):
            if name in self._piece:
                total = total + count * np.maximum(self._piece[name][pick], 0)
        return total * self._unit_seconds[pick] * terms[0].volume

    def _ends(self, terms: list[Term], pick: Pick, speeds: Pieces) -> Values:
        """The heatbaths and the final actions, each at the speed of its force."""
        solving = [term for term in terms if term.force.solves]
        return sum(self._mvm.ends([x], pick) * speeds[x.force.label][pick] for x in solving)

    def _size(self, term: Term, mvm: Values) -> Values:
        """What an evaluation's time is proportional to."""
        return mvm + self.fixed_costs[term.force.species] if term.force.solves else 1.0

    def _measure(
        self, runs: list[Measurement], rng: np.random.Generator
    ) -> tuple[list[np.ndarray], Pieces]:
        """The logarithm of each run's seconds for an MVM, and the pieces in that unit."""
        units, pieces = [], defaultdict(list)
        for run in runs:
            resampler, unit = Resampler(len(run.chain), rng), self._unit(run)
            if (log_unit := resampler.log_mean(unit)) is not None:
                units.append(log_unit - math.log(run.terms[0].volume))
                for name, seconds in self._pieces(run):
                    pieces[name].append(resampler.mean(seconds / unit, 1e-3))
        return units, {name: pooled(values, rng) for name, values in pieces.items()}

    def _speed(self, run: Measurement, terms: list[Term]) -> np.ndarray:
        """Some terms' seconds over their size, row by row."""
        seconds = np.sum([run.column(term, "seconds") for term in terms], axis=0)
        return seconds / sum(self._size(term, run.column(term, "mvm")) for term in terms)

    def _unit(self, run: Measurement) -> np.ndarray:
        """The seconds for an MVM, row by row; in pure gauge theory, those for a force."""
        groups = [
            [term for term in run.terms if term.force.solves and term.force.species == place]
            for place in self.fixed_costs
        ]
        speeds = [self._speed(run, terms) for terms in groups or [run.terms]]
        unit = np.maximum(np.mean(speeds, axis=0), 1e-12)
        return unit if unit.max() > 1e-12 else np.zeros_like(unit)

    def _pieces(self, run: Measurement) -> list[tuple[str, np.ndarray]]:
        columns = run.chain.columns
        pieces = [(term.force.label, self._speed(run, [term])) for term in run.terms]
        if run.chain.integrator is None or "seconds" not in columns:
            return pieces
        ends = sum(self._mvm.ends([x], CENTRAL) * self._speed(run, [x]) for x in run.terms)
        rest = columns["seconds"] - in_forces(run, "seconds") - ends
        links = columns.get("seconds_links", rest)
        return [*pieces, (LINKS, links / _link_updates(run.terms)), (REST, rest - links)]


def _link_updates(terms: list[Term]) -> Values:
    return max(terms, key=lambda term: term.level).evaluations


def _fixed_cost(species: int | None, runs: list[Measurement]) -> float:
    """The fixed part at which a species' paired forces, within each chain, are equally fast."""
    centre, width = priors.FIXED_COST
    trials = centre + width * np.linspace(-3, 3, 61)
    chi2 = ((trials - centre) / width) ** 2
    for run in runs:
        terms = [x for x in run.terms if x.force.species == species and x.force.is_paired]
        if len(terms) > 1:
            seconds, mvm = (
                np.median([run.column(term, name) for term in terms], axis=1)
                for name in ("seconds", "mvm")
            )
            speeds = np.log(np.maximum(seconds, 1e-12) / (mvm + np.exp(trials)[:, None]))
            chi2 += len(terms) * speeds.var(axis=1) / priors.TIMING_ERROR**2
    return math.exp(trials[np.argmin(chi2)])
