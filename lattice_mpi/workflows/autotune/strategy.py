"""What `autotune` does next, given all that it has measured. Serial.

It thermalises, and probes the field for the forces' dependence on the masses. It then runs twice
at the optimum so far, which measures the correlations and the higher orders where they matter, and
chooses the tolerances between the two. Whenever the fit cannot rule out a challenger, that gets a
short trial. Last it verifies the optimum, and corrects it if need be. `safety` bounds each optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import LatticeError, SolverError
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import changed
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.statistics.replicas import EVERY
from lattice_mpi.storage.continuation import forced_accepts
from lattice_mpi.storage.reader import is_run_folder, read_run
from lattice_mpi.tuning.data.chain import LEAST_ROWS, Chain
from lattice_mpi.tuning.data.common import choose_species
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.data.probe_file import read_probe
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.results.comparison import Comparison, estimates, estimates_json, measured
from lattice_mpi.tuning.results.run_file import point_changes
from lattice_mpi.tuning.search.challengers import Challengers
from lattice_mpi.tuning.search.request import Fixed
from lattice_mpi.tuning.search.tuner import Tuning, find_optimum
from lattice_mpi.workflows.autotune.descent.journal import Arrival
from lattice_mpi.workflows.autotune.plan import CHAIN, PROBE, Plan, TuningStage, with_more_steps
from lattice_mpi.workflows.autotune.safety import TrustRegion, Watch
from lattice_mpi.workflows.autotune.thermalisation import Thermalisation, first_point
from lattice_mpi.workflows.autotune.tolerance_choice import ToleranceChoice

SAFE_ACCEPTANCE = 0.85  # the floor while the higher orders are only assumed
# What each stage may spend of the budget that is left.
FIRST_SHARE, SECOND_SHARE, VERIFICATION_SHARE = 0.22, 0.35, 0.55
# Of the whole budget. By default they are 9 trajectories, and the 45 that a verdict about needs.
TRIAL_SHARE, LEAST_VERIFICATION = 0.05, 0.25
BRACKET_EVALUATIONS = 8  # what the brackets add to each force, with their solves from zero
CLOSE_ENOUGH = 1.03  # a verified point is kept unless another is this much cheaper
MOST_VERIFICATIONS = 3
SHORTEST_STAGE = LEAST_ROWS + 2
# Factors on the outer steps: after a stage has failed, and after that has failed too.
FIRST_RETREAT, FURTHER_RETREAT = 1.25, 2
MOST_FAILURES_IN_A_ROW = 6  # by then the steps are 20 times as many, and are not the cause


@dataclass(frozen=True)
class Goal:
    """What `autotune` was asked for. `budget` is in tuned trajectories."""

    cost: str
    min_acceptance: float
    mu: Sequence[float]
    freedoms: Sequence[str]
    budget: int
    critical_mass: float | None


class Strategy:
    """Decides the stages of the tuning in `folder`, and adds them to `plan`.

    `varied` are the places of the species whose splitting it chooses.
    """

    def __init__(
        self,
        settings: Settings,
        theory: Theory,
        varied: Sequence[int],
        goal: Goal,
        folder: Path,
        plan: Plan,
        arrival: Arrival | None,
    ) -> None:
        self.settings, self.theory, self.varied, self.goal = settings, theory, varied, goal
        self.folder, self.plan, self.arrival = folder, plan, arrival
        start = first_point(settings, theory, varied, goal.mu, arrival)
        self.thermalisation = Thermalisation(settings, theory, folder / CHAIN, start, arrival)
        self.warnings: list[str] = []

    def advance(self) -> None:
        """Add the stage that follows the last, or mark the plan as finished."""
        stage = self.thermalisation.next_stage(self.plan) if self.plan.thermalised is None else None
        stage = stage or self._probe() or self._run()
        if stage is None:
            self.plan.finished = True
        else:
            self.plan.stages.append(stage)

    def watch(self) -> Watch:
        """The watch over the last stage, which has seen what an earlier job ran of it."""
        watch, folder = Watch(self.goal.min_acceptance), self.folder / CHAIN
        if is_run_folder(folder):
            run, stages = read_run(folder), self.plan.chain_stages
            start = max(stages[-2].until if stages[1:] else 0, forced_accepts(run.settings))
            for stretch in run.stretches:
                for delta_h in stretch.after(start).columns["delta_h"]:
                    watch.add(delta_h)
        return watch

    def retreat(self, error: SolverError | None) -> None:
        """Finish the last stage with more outer steps, after its watch or one of its solves failed.

        Large steps can reach fields on which a solve fails. Raises `error` if smaller ones were
        already tried for the same trajectory.
        """
        plan, done = self.plan, read_run(self.folder / CHAIN).trajectories
        if error and any(stage.until == done for stage in plan.of("failed")):
            raise error
        stage = plan.stages.pop()
        plan.stages.append(TuningStage("failed", done, stage.changes))
        if stage.purpose == "trial":  # with more steps it cannot be cheaper
            self.advance()
            return
        if plan.failures_in_a_row >= MOST_FAILURES_IN_A_ROW:
            raise LatticeError(
                f"almost nothing is accepted in {self.folder / CHAIN}, even with steps "
                f"{stage.changes['integrator.steps']}; run `lattice-mpi check` on these settings"
            )
        factor = FURTHER_RETREAT if error or plan.failures_in_a_row > 1 else FIRST_RETREAT
        stage = replace(stage, changes=with_more_steps(stage.changes, factor))
        if stage.purpose != "thermalise":
            stage.until = max(stage.until, done + SHORTEST_STAGE)
        if stage.predicted is not None:
            stage.predicted = _predicted(self.model(), self.point(stage))
        plan.stages.append(stage)

    def fit(self, min_acceptance: float) -> Tuning:
        """The trusted optimum from everything measured since thermalisation."""
        model = self.model()
        return find_optimum(model, Fixed(), min_acceptance, self.goal.freedoms, self._region(model))

    def failures(self) -> list[Point]:
        """The points that failed after thermalisation; before it, the field may be to blame."""
        late = takewhile(lambda stage: stage.purpose != "thermalise", reversed(self.plan.stages))
        return [self.point(stage) for stage in late if stage.purpose == "failed"][::-1]

    def _region(self, model: Model) -> TrustRegion:
        plan = self.plan
        sound = [plan.of("thermalise")[-1], *plan.of("calibrate", "trial", "verify")]
        return TrustRegion(model, list(map(self.point, sound)), self.failures())

    def point(self, stage: TuningStage) -> Point:
        return Point.of_settings(changed(self.settings, stage.changes), self.theory.tuned)

    def model(self) -> Model:
        """The fits to everything measured since thermalisation."""
        self.warnings = []
        sources = [self.folder / PROBE] if self.plan.of("probe") else []
        sources += [self.folder / CHAIN] if self._has_run else []
        chains = load_chains(sources, self.plan.thermalised, self.warnings)
        chains = choose_species(chains, self.theory.tuned + 1 if self.theory.fermions else None)
        return Model(chains, Question(cost=self.goal.cost, critical_mass=self.goal.critical_mass))

    def verifications(self, model: Model) -> list[Comparison]:
        """Each verification's trajectories, beside what was predicted before they were run."""
        found, pairs = [], pairwise(self.plan.chain_stages)
        for stated, group in groupby(pairs, key=lambda pair: pair[1].predicted):
            if stated is not None:  # a verification that went on longer has several stages
                parts = list(group)
                chain = _between(model, parts[0][0].until, parts[-1][1].until)
                predicted = {name: Estimate.from_json(x) for name, x in stated.items()}
                found.append(Comparison(chain, predicted, measured(chain, model.cost)))
        return found

    def best_verified(self, model: Model) -> Point:
        """The cheapest verified point that keeps the acceptance, or else the safest."""
        points = [Point.of(comparison.chain) for comparison in self.verifications(model)]
        points = list(filter(self._region(model), points)) or points[-1:]  # a later one may fail
        if good := [point for point in points if self.keeps_acceptance(model, point)]:
            return min(good, key=lambda point: model.predict(point).cost)
        return max(points, key=lambda point: model.predict(point).acceptance)

    def spent(self, model: Model) -> float:
        """The seconds or MVMs of all that followed thermalisation."""
        cost, total = model.cost, 0.0
        for stretch in read_run(self.folder / CHAIN).stretches:
            columns = stretch.after(self.plan.thermalised or 0).columns
            total += float(np.sum(columns[cost]) + np.sum(columns.get(f"{cost}_brackets", 0)))
        if self.plan.of("probe"):
            samples, _ = read_probe(self.folder / PROBE)
            total += sum(sample.total[cost] for sample in samples)
        return total + (self.plan.solvers["spent"][cost] if self.plan.solvers else 0)

    @property
    def _has_run(self) -> bool:
        """Whether the chain has gone on since thermalisation."""
        return self.plan.chain_stages[-1].until > (self.plan.thermalised or 0)

    def _probe(self) -> TuningStage | None:
        """Probe the thermalised field, and another after the first calibration."""
        if not self.theory.fermions:
            return None
        done = self.plan.of("probe")
        if not done:
            return TuningStage("probe", LEAST_ROWS)
        is_due = len(done) == 1 and self.plan.stages[-1].purpose == "calibrate"
        return TuningStage("probe", done[-1].until + 1) if is_due else None

    def _run(self) -> TuningStage | None:
        goal, plan = self.goal, self.plan
        calibrations = len(plan.of("calibrate"))
        if not calibrations and not plan.of("probe"):
            return self._stage("calibrate", self.point(plan.stages[-1]), goal.budget / 10)
        floor = goal.min_acceptance if calibrations else max(goal.min_acceptance, SAFE_ACCEPTANCE)
        tuning = self.fit(floor)
        model, point = tuning.model, tuning.point
        work = model.predict(point).work
        left = goal.budget - self.spent(model) / work
        if not calibrations:
            return self._stage("calibrate", point, left * FIRST_SHARE)
        spare = left - LEAST_VERIFICATION * goal.budget
        if trial := self._challenger(tuning, can_afford=spare > 2 * TRIAL_SHARE * goal.budget):
            return self._stage("trial", trial, TRIAL_SHARE * goal.budget)
        if "solvers" in goal.freedoms and self._can_choose_tolerances:
            return TuningStage("solvers", plan.chain_stages[-1].until, self.changes(point))
        if calibrations < 2:
            return self._stage("calibrate", point, spare * SECOND_SHARE)
        return self._verify(tuning, left)

    @property
    def _can_choose_tolerances(self) -> bool:
        """Once, and never in place of a user's own."""
        is_open = not (self.plan.of("solvers") or self.settings.solver.forces)
        return is_open and bool(self.theory.fermions)

    def changes(self, point: Point) -> dict[str, Any]:
        """The keys of a run file for a point, with the tolerances that were chosen."""
        changes = point_changes(point, self.theory)
        if self.plan.solvers:
            changes |= ToleranceChoice(**self.plan.solvers).changes(
                changed(self.settings, changes).action
            )
        return changes

    def _challenger(self, tuning: Tuning, can_afford: bool) -> Point | None:
        """The simplest set-ups get their trial whatever is left of the budget."""
        plan, freedoms = self.plan, self.goal.freedoms
        if plan.failures_in_a_row:  # the chain must first move again
            return None
        tried = [self.point(x) for x in plan.of("calibrate", "trial", "verify")] + self.failures()
        challengers = Challengers(tuning, self.goal.min_acceptance, tried)
        simplest = challengers.simplest(self.varied, "masses" in freedoms)
        return simplest or challengers.nearby("order" in freedoms, must_be_likely=not can_afford)

    def _verify(self, tuning: Tuning, left: float) -> TuningStage | None:
        model, point, goal, plan = tuning.model, tuning.point, self.goal, self.plan
        count = max(left * VERIFICATION_SHARE, goal.budget * LEAST_VERIFICATION)
        if done := self.verifications(model):
            best, last = self.best_verified(model), plan.stages[-1]
            is_safe = self.keeps_acceptance(model, best)
            is_cheap = model.predict(best).cost <= CLOSE_ENOUGH * model.predict(point).cost
            is_refuted = done[-1].verdict == "disagrees"
            if is_safe and is_cheap and not (is_refuted and left >= count):
                # The rest of the budget sharpens the verdict. It is judged no more than twice.
                is_first_part = last.predicted not in (None, plan.stages[-2].predicted)
                can_go_on = is_first_part and best == self.point(last) and left >= SHORTEST_STAGE
                return replace(last, until=last.until + int(left)) if can_go_on else None
            if len(done) >= MOST_VERIFICATIONS:
                return None
            if not is_safe:  # the fit was too hopeful, so leave it a margin
                point = self.fit(goal.min_acceptance + (1 - goal.min_acceptance) / 8).point
        return replace(self._stage("verify", point, count), predicted=_predicted(model, point))

    def keeps_acceptance(self, model: Model, point: Point) -> bool:
        """Whether the fit, which now holds the point's own trajectories, is within its error."""
        acceptance = estimates(model.predict(point, EVERY))["acceptance"]
        return acceptance.value + acceptance.error / 2 >= self.goal.min_acceptance

    def _stage(self, purpose: str, point: Point, trajectories: float) -> TuningStage:
        needed = bool({"alpha", "levels"} & {*self.goal.freedoms})
        needed |= len(point.steps) < len(point.arrangement.forces)
        brackets = purpose == "calibrate" and needed
        if brackets:
            evaluations = np.mean([term.evaluations for term in point.terms()[:2]])
            trajectories /= 1 + BRACKET_EVALUATIONS / evaluations
        count = max(int(trajectories), SHORTEST_STAGE)
        changes: dict[str, Any] = self.changes(point) | {"run.brackets": brackets}
        return TuningStage(purpose, self.plan.chain_stages[-1].until + count, changes)


def _predicted(model: Model, point: Point) -> dict[str, Any]:
    return estimates_json(estimates(model.predict(point, EVERY)))


def _between(model: Model, first: int, last: int) -> Chain:
    """The trajectories after `first`, up to `last`; they lie in one stretch."""
    chains = [run.chain for run in model.runs if not run.chain.is_probe]
    parts = [
        chain.rows((chain.columns["trajectory"] > first) & (chain.columns["trajectory"] <= last))
        for chain in chains
    ]
    return replace(max(parts, key=len), name="verification")
