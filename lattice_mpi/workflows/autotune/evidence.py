"""What a tuning has measured so far, and the fit to it. Serial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import changed
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.statistics.replicas import EVERY, estimate
from lattice_mpi.storage.reader import is_run_folder, read_run
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.data.probe_file import read_probe
from lattice_mpi.tuning.data.repairs import repaired
from lattice_mpi.tuning.data.runs import chains_of
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.results.comparison import Comparison, measured
from lattice_mpi.tuning.results.run_file import point_changes
from lattice_mpi.tuning.search.failure import least_steps
from lattice_mpi.tuning.search.request import Fixed
from lattice_mpi.tuning.search.tuner import Tuning
from lattice_mpi.workflows.autotune.plan import CHAIN, IN_CHAIN, PROBE, Plan, Stage
from lattice_mpi.workflows.autotune.tolerance_choice import ToleranceChoice


@dataclass(frozen=True)
class Goal:
    """What `autotune` was asked for. `budget` is in tuned trajectories."""

    cost: str
    min_acceptance: float
    mu: Sequence[float]
    freedoms: Sequence[str]
    budget: int
    critical_mass: float | None


@dataclass
class Evidence:
    """That of the tuning in `folder`, which chooses the splittings of the `varied` species."""

    settings: Settings
    theory: Theory
    varied: Sequence[int]
    goal: Goal
    folder: Path
    plan: Plan

    def point(self, stage: Stage) -> Point:
        return Point.of_settings(stage.applied(self.settings), self.theory.tuned)

    def changes(self, point: Point) -> dict[str, Any]:
        """The keys of a run file for a point, with the tolerances that were chosen."""
        changes = point_changes(point, self.theory)
        if self.plan.solvers:
            action = changed(self.settings, changes).action
            changes |= ToleranceChoice(**self.plan.solvers).changes(action)
        return changes

    def points(self, failed: bool) -> list[Point]:
        """Those that failed since thermalisation, or those that did not.

        While the chain thermalises only the last few stages count, since the field changes.
        """
        stages = self.plan.of("descend", *IN_CHAIN)
        if self.plan.thermalised is None:
            first = ([0, 0, 0] + [i for i, stage in enumerate(stages) if not stage.failed])[-3]
        else:
            first = 1 + max(i for i, stage in enumerate(stages) if stage.purpose == "thermalise")
        return [self.point(stage) for stage in stages[first:] if stage.failed == failed]

    def chains(self, folder: str, first: int) -> list[Chain]:
        """Those of one of its run folders, after a trajectory."""
        found = (repaired(x, []) for x in chains_of(read_run(self.folder / folder), first))
        tuned = self.theory.tuned
        return [replace(x, theory=replace(x.theory, tuned=tuned)) for x in found if len(x) > 2]

    def fit(self, chains: list[Chain], **question: Any) -> Model:
        asked = Question(cost=self.goal.cost, critical_mass=self.goal.critical_mass, will_run=True)
        return Model(chains, replace(asked, **question))

    def model(self) -> Model:
        """The fit to the probe, the later half of thermalisation, and all that followed."""
        probe = read_probe(self.folder / PROBE)[1] if self.plan.of("probe") else []
        first = (self.plan.thermalised or 0) // 2
        chains = probe + self.chains(CHAIN, first)
        if gaps := [x.gaps["values"] for x in self.plan.stages if x.gaps and x.until > first]:
            pairs = zip(np.transpose(gaps), self.theory.fermions, strict=True)
            squares = tuple(gap**2 - species.protecting_twist**2 for gap, species in pairs)
            chains[-1] = replace(chains[-1], eigenvalues=squares)
        return self.fit(chains)

    def tuning(self, model: Model) -> Tuning:
        fixed, goal = Fixed(tau=self.plan.tau or self.theory.tau), self.goal
        return Tuning(model, fixed, goal.min_acceptance, goal.freedoms, self.points(failed=True))

    def verifications(self, model: Model) -> list[Comparison]:
        """Each verification's trajectories, beside what was predicted before they were run."""
        found, pairs = [], pairwise(self.plan.of(*IN_CHAIN))
        for stated, group in groupby(pairs, key=lambda pair: pair[1].predicted):
            parts = list(group)  # a verification that went on has several
            first, last = parts[0][0].until, parts[-1][1]
            if stated and not last.failed and first >= (self.plan.thermalised or 0):
                own = self.chains(CHAIN, first)[0]
                chain = replace(own.rows(slice(last.until - first)), name="verification")
                predicted = {name: Estimate.from_json(x) for name, x in stated.items()}
                found.append(Comparison(chain, predicted, measured(chain, model.cost)))
        return found

    def answer(self, model: Model) -> Point:
        """The cheapest verified point that keeps the acceptance, or else the safest."""
        points = [Point.of(comparison.chain) for comparison in self.verifications(model)]
        failed = self.points(failed=True)
        clear = [x for x in points if x.steps[0] >= least_steps(failed, x.arrangement, x.tau)]
        if good := [point for point in clear if self.keeps_acceptance(model, point)]:
            return min(good, key=lambda point: model.predict(point).cost)
        return max(clear or points, key=lambda point: model.predict(point).acceptance)

    def keeps_acceptance(self, model: Model, point: Point) -> bool:
        """Whether the fit, which now holds the point's own trajectories, is within its error."""
        acceptance = estimate(model.predict(point, EVERY).acceptance)
        return acceptance.value + acceptance.error / 2 >= self.goal.min_acceptance

    def spent(self) -> float:
        """The seconds or MVMs of all that followed thermalisation."""
        cost, plan, total = self.goal.cost, self.plan, 0.0
        for stretch in read_run(self.folder / CHAIN).stretches:
            columns = stretch.after(plan.thermalised or 0).columns
            total += sum(np.sum(columns.get(cost + x, 0)) for x in ("", "_brackets", "_trials"))
        if plan.of("probe"):
            total += sum(sample.total[cost] for sample in read_probe(self.folder / PROBE)[0])
        gaps = [stage.gaps for stage in plan.stages if stage.until > (plan.thermalised or 0)]
        return total + sum(x["spent"][cost] for x in (plan.solvers, plan.jumps, *gaps) if x)


def column(folder: Path, name: str) -> np.ndarray:
    """One of a run's, over all its stretches; empty if it has not begun."""
    stretches = read_run(folder).stretches if is_run_folder(folder) else ()
    return np.concatenate([[], *(stretch.columns[name] for stretch in stretches)])
