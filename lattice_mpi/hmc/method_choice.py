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
from lattice_mpi.settings.model import LARGEST_FOR_SSOR, METHODS, Method
from lattice_mpi.solvers.multigrid.sizes import USUAL_CYCLES

_DIGITS = 7  # of |r|, in a trial and in a typical solve of a trajectory
_FIRST_TRIED: tuple[Method, ...] = ("bicgstab", "ssor")
_EASY = 20 * _DIGITS  # MVMs; where one of those needs fewer, no other has been seen to gain
# The time of an MVM within each method, against BiCGStab's, whose linear algebra is the heaviest.
_PACE: dict[Method, float] = {"polynomial": 0.87, "cg": 0.9}
# On a smaller lattice a lane holds too few sites for SSOR, which is then not worth compiling.
_LEAST_SSOR_SITES = 6**4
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
        self.has_room_for_multigrid = True
        self._is_made, self._age, self._interval = False, 0.0, 0.0

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take the choice of a chain's state, unless it is missing, too old or ruled out."""
        is_known = _AGE in state and all(_key(term) in state for term in self._terms)
        self._age, self._interval = (state[_AGE], state[_INTERVAL]) if is_known else (0.0, 0.0)
        self._is_made = is_known and self._age < self._interval
        for term in self._terms if self._is_made else ():
            term.method = state[_key(term)]
            self._is_made &= term.method != "multigrid" or self._allows_multigrid(term)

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
                in_order = sorted(terms, key=lambda term: term.light)
                _Trials(work, may_stop).choose(in_order, self._allows_multigrid)
            self._is_made, self._age = True, 0.0
            self._interval = min(max(4 * self._interval, _FIRST_INTERVAL), _LONGEST_INTERVAL)

    def _allows_multigrid(self, term: PairTerm) -> bool:
        """A force from zero guesses must not depend on the past, as it would by the low modes."""
        return self.has_room_for_multigrid and term.guesses and term.work.settings.is_mixed


def _key(term: PairTerm) -> str:
    return f"{_PREFIX}{term.name} at mu = {term.light:g}"


class _Trials:
    """For the terms of one operator, lightest first. They would share multigrid's set-up."""

    def __init__(self, work: SpeciesWorkspace, may_stop: Callable[[], None] | None) -> None:
        self._work, self._may_stop = work, may_stop
        self._tries_ssor = (
            work.operator.space.lattice.grid.local_volume >= _LEAST_SSOR_SITES
            and work.operator.hopping.representation.dimension <= LARGEST_FOR_SSOR
        )
        work.solver.restart()
        _NOISE.fill_gaussian(work.source, "source", variance=1.0)

    def choose(self, terms: list[PairTerm], allows_multigrid: Callable[[PairTerm], bool]) -> None:
        costs, easy = {}, None
        for term in terms:
            term.method, costs[term] = (easy, 0.0) if easy else self._best_krylov(term)
            # Heavier terms follow, so that the tuner sees one method along the masses.
            easy = term.method if term.method in _FIRST_TRIED and costs[term] <= _EASY else None
        hard = {x: cost for x, cost in costs.items() if cost > _EASY and allows_multigrid(x)}
        for term in self._gaining_by_multigrid(hard) if hard else ():
            term.method = "multigrid"

    def _best_krylov(self, term: PairTerm) -> tuple[Method, float]:
        best: Method = "cg"  # if all fail
        cost = math.inf
        for method in (*_FIRST_TRIED, "polynomial", "cg"):
            if method not in _FIRST_TRIED and cost <= _EASY:
                break
            if method == "ssor" and not self._tries_ssor:
                continue
            if (other := self._cost(term, method, _CLEARLY * cost)) < _CLEARLY * cost:
                best, cost = method, other
        return best, cost

    def _gaining_by_multigrid(self, costs: dict[PairTerm, float]) -> list[PairTerm]:
        solver, lightest = self._work.solver, next(iter(costs))
        sizes = solver.multigrid_sizes
        hoped = _DIGITS * USUAL_CYCLES * sizes.usual_cycle
        if sum(x.solves * max(cost - hoped, 0) for x, cost in costs.items()) < sizes.usual_set_up:
            return []
        # The first solve may show that the low modes need more work, which counts as set-up.
        before = solver.mvm
        self._cost(lightest, "multigrid", 2 * costs[lightest] + sizes.usual_set_up)
        set_up = max(solver.mvm - before - hoped, sizes.usual_set_up)
        savings = {}
        for term, cost in costs.items():
            if (own := self._cost(term, "multigrid", _CLEARLY * cost)) < _CLEARLY * cost:
                savings[term] = term.solves * (_CLEARLY * cost - own)
        return list(savings) if sum(savings.values()) > set_up else []

    def _cost(self, term: PairTerm, method: Method, limit: float) -> float:
        """Of a solve; infinite if it fails, or would cost more than `limit`."""
        if self._may_stop:
            self._may_stop()
        work, pace = self._work, _PACE.get(method, 1.0)
        work.prepare(term.light)
        return pace * work.solver.trial(work.x, work.source, 100.0**-_DIGITS, method, limit / pace)
