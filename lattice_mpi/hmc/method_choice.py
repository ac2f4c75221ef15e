"""`solver.method = "auto"`: each term's method, from trial solves. Every method is collective.

The trials compare counted MVMs and never seconds, so a run repeats bit for bit. The choice is part
of the chain's state. It is made again as the links thermalise, and then now and again.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from typing import Any

from lattice_mpi.actions.pairs import PairTerm
from lattice_mpi.actions.species import SpeciesWorkspace
from lattice_mpi.hmc.record import method_column
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.model import METHODS, Method
from lattice_mpi.solvers.methods import ALWAYS_TRIED, BY_NAME, EASY_MVM_PER_DIGIT, SAFEST, SetUp

_DIGITS = 7  # of |r|, in a trial and in a typical solve of a trajectory
_EASY = EASY_MVM_PER_DIGIT * _DIGITS
_CLEARLY = 0.9  # of the cost so far; a method that gains less would come and go by chance
# Trajectories between trials: at first, and at most. They cost up to half a trajectory.
_FIRST_INTERVAL, _LONGEST_INTERVAL = 4, 64
_NOISE = Noise(seed=0, trajectory=0, prefix="solver trial ")
_PREFIX = "solver: "
_AGE, _INTERVAL = f"{_PREFIX}age", f"{_PREFIX}interval"


class MethodChoice:
    """For those of the `terms` that ask for it."""

    def __init__(self, terms: Iterable[PairTerm]) -> None:
        self._terms = [term for term in terms if term.is_automatic]
        self.has_room_for_set_ups = True
        self._is_made, self._age, self._interval = False, 0.0, 0.0

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take the choice of a chain's state, unless it is missing, too old or ruled out."""
        is_known = _AGE in state and all(_key(term) in state for term in self._terms)
        self._age, self._interval = (state[_AGE], state[_INTERVAL]) if is_known else (0.0, 0.0)
        self._is_made = is_known and self._age < self._interval
        for term in self._terms if self._is_made else ():
            term.method = state[_key(term)]
            self._is_made &= self._allows(term, term.method)

    def next_state(self, state: Mapping[str, Any], has_failed: bool) -> dict[str, Any]:
        """`state` with the choice, after a trajectory. A failure brings the trials forward."""
        kept = {key: value for key, value in state.items() if not key.startswith(_PREFIX)}
        if not self._terms:
            return kept
        methods = {_key(term): term.method for term in self._terms}
        interval = min(self._interval, _FIRST_INTERVAL) if has_failed else self._interval
        return kept | methods | {_AGE: self._age + 1, _INTERVAL: interval}

    @property
    def columns(self) -> dict[str, float]:
        """What a trajectory's statistics say of the choice."""
        return {method_column(term.name): METHODS.index(term.method) for term in self._terms}

    def make(self, may_stop: Callable[[], None] | None = None) -> None:
        """Choose on the present links, unless there is a choice. `may_stop` precedes each trial."""
        if not self._is_made:
            for work, terms in groupby(self._terms, key=lambda term: term.work):
                _Trials(work, self._allows, may_stop).choose(sorted(terms, key=lambda x: x.light))
            self._is_made, self._age = True, 0.0
            self._interval = min(max(4 * self._interval, _FIRST_INTERVAL), _LONGEST_INTERVAL)

    def _allows(self, term: PairTerm, name: Method) -> bool:
        """A force from zero guesses must not depend on the past, as it would by a set-up."""
        method, may_keep = BY_NAME[name], self.has_room_for_set_ups and term.guesses
        return method.suits(term.work.conditions) and (may_keep or not method.set_up)


def _key(term: PairTerm) -> str:
    return f"{_PREFIX}{term.name} at mu = {term.light:g}"


class _Trials:
    """For the terms of one operator, lightest first. They would share a method's set-up."""

    def __init__(
        self,
        work: SpeciesWorkspace,
        allows: Callable[[PairTerm, Method], bool],
        may_stop: Callable[[], None] | None,
    ) -> None:
        self._work, self._allows, self._may_stop = work, allows, may_stop
        work.solver.restart()
        _NOISE.fill_gaussian(work.source, "source", variance=1.0)

    def choose(self, terms: list[PairTerm]) -> None:
        costs, easy = {}, None
        for term in terms:
            term.method, costs[term] = (easy, 0.0) if easy else self._best_without_set_up(term)
            # Heavier terms follow, so that the tuner sees one method along the masses.
            easy = term.method if term.method in ALWAYS_TRIED and costs[term] <= _EASY else None
        for name, method in BY_NAME.items():
            hard = {x: cost for x, cost in costs.items() if cost > _EASY and self._allows(x, name)}
            if hard and method.set_up:
                usual = method.set_up(self._work.conditions)
                for term, cost in self._gaining_by(name, usual, hard).items():
                    term.method, costs[term] = name, cost

    def _best_without_set_up(self, term: PairTerm) -> tuple[Method, float]:
        best, cost = SAFEST, math.inf
        for name, method in BY_NAME.items():
            if name not in ALWAYS_TRIED and cost <= _EASY:
                break
            if method.set_up or not self._allows(term, name):
                continue
            if (other := self._cost(term, name, _CLEARLY * cost)) < _CLEARLY * cost:
                best, cost = name, other
        return best, cost

    def _gaining_by(
        self, name: Method, usual: SetUp, costs: dict[PairTerm, float]
    ) -> dict[PairTerm, float]:
        """The terms that a method makes cheaper, with their new costs, if they repay its set-up."""
        solver, lightest = self._work.solver, next(iter(costs))
        hoped = _DIGITS * usual.mvm_per_digit
        if sum(x.solves * max(cost - hoped, 0) for x, cost in costs.items()) < usual.mvm:
            return {}
        # The first solve may show that the set-up needs more work.
        before = solver.mvm
        self._cost(lightest, name, 2 * costs[lightest] + usual.mvm)
        set_up = max(solver.mvm - before - hoped, usual.mvm)
        found = {term: self._cost(term, name, _CLEARLY * cost) for term, cost in costs.items()}
        cheaper = {term: own for term, own in found.items() if own < _CLEARLY * costs[term]}
        saved = sum(term.solves * (_CLEARLY * costs[term] - own) for term, own in cheaper.items())
        return cheaper if saved > set_up else {}

    def _cost(self, term: PairTerm, name: Method, limit: float) -> float:
        """Of a solve; infinite if it fails, or would cost more than `limit`."""
        if self._may_stop:
            self._may_stop()
        work, method = self._work, BY_NAME[name]
        work.prepare(term.light)
        mvm = work.solver.trial(method, work.x, work.source, 100.0**-_DIGITS, limit / method.pace)
        return method.pace * mvm
