"""Follow a schedule of kicks and drifts, and log every force. Collective."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.actions.term import Term
from lattice_mpi.hmc.schedule import GradientKick, force_evaluations, unroll
from lattice_mpi.hmc.sweep import GaugeSweeper
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.gauge_field import block_squares, trace_product
from lattice_mpi.settings.model import IntegratorSettings


@dataclass
class ForceLog:
    """One term's evaluations, in order. The gauge force's seconds come in lumps."""

    squares: list[float] = field(default_factory=list)
    mvm: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    blocks: np.ndarray | None = None


@dataclass
class _Leg:
    """Kicks that need Python, then gauge kicks and drifts that do not."""

    kicks: list[tuple[Term, float]]
    gradient_kick: GradientKick | None
    sweep: list[tuple[float, float]]


class Integrator:
    """After a call, `logs` holds each term's forces, and `link_seconds` the drifts' time."""

    def __init__(self, system: System, settings: IntegratorSettings) -> None:
        self._system = system
        self._levels = list(zip(system.terms, settings.levels, strict=True))
        self._gauge_action = next(term for term in system.terms if isinstance(term, GaugeAction))
        self._sweeper = GaugeSweeper(system.gauge, self._gauge_action, system.momenta)
        evaluations = dict(zip(system.terms, force_evaluations(settings), strict=True))
        for paired in system.paired:
            paired.expect(evaluations[paired])
        self._legs: list[_Leg] = []
        for stage in unroll(settings):
            kicks = {
                term: stage.kicks[level] for term, level in self._levels if level in stage.kicks
            }
            gauge_kick = kicks.pop(self._gauge_action, math.nan)
            if kicks or stage.gradient_kick or not self._legs:
                self._legs.append(_Leg(list(kicks.items()), stage.gradient_kick, []))
            self._legs[-1].sweep.append((gauge_kick, stage.drift))
        self._sweeps = [np.array(leg.sweep) for leg in self._legs]
        gradients = any(leg.gradient_kick for leg in self._legs)
        self._level_force = system.gauge.algebra.zeros() if gradients else system.scratch
        self.logs: dict[str, ForceLog] = {}
        self.link_seconds = 0.0

    def __call__(self, blocks: bool = False, checkpoint: Callable[[], None] | None = None) -> None:
        """Integrate one trajectory. With `blocks`, log each first force's density as well."""
        system, gauge = self._system, self._system.gauge
        self.logs = {term.name: ForceLog() for term in system.terms}
        self._sweeper.seconds[:] = 0
        gauge_log = self.logs[self._gauge_action.name]
        if blocks:
            self._gauge_action.force(system.scratch)
            gauge_log.blocks = block_squares(system.scratch)
        for leg, sweep in zip(self._legs, self._sweeps, strict=True):
            if checkpoint:
                checkpoint()
            for term, weight in leg.kicks:
                self._add_force(system.momenta, term, weight)
                if blocks and self.logs[term.name].blocks is None:
                    self.logs[term.name].blocks = block_squares(system.scratch)
            if leg.gradient_kick:
                self._gradient_kick(leg.gradient_kick)
            gauge_log.squares += self._sweeper(sweep).tolist()
            if leg.sweep[0][1]:
                gauge.moved()
        # The sweeps' |F|² are summed over ranks only now, which saves a reduction a kick.
        gauge_log.squares = gauge.lattice.network.total(gauge_log.squares)
        gauge_log.seconds.append(float(self._sweeper.seconds[0]))
        self.link_seconds = float(self._sweeper.seconds[1])

    def _add_force(self, target: Field, term: Term, weight: float) -> None:
        system, log = self._system, self.logs[term.name]
        start, mvm = perf_counter(), system.mvm
        term.force(system.scratch)
        target.assign((1.0, target), (weight, system.scratch))
        square = trace_product(system.scratch, system.scratch)
        counts_here = term is not self._gauge_action or system.gauge.lattice.grid.comm.rank == 0
        log.squares.append(square if counts_here else 0.0)
        log.mvm.append(system.mvm - mvm)
        log.seconds.append(perf_counter() - start)

    def _gradient_kick(self, kick: GradientKick) -> None:
        terms = [term for term, level in self._levels if level == kick.level]
        self._level_force.assign()
        for term in terms:
            self._add_force(self._level_force, term, 1.0)
        with self._system.gauge.displaced(self._level_force, kick.displacement):
            for term in terms:
                self._add_force(self._system.momenta, term, kick.weight)
