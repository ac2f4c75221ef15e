"""Run a descent, or resume it. `descend` is collective.

Each decision is stored before its stage runs, and each stage is an ordinary run, so a job that is
stopped or killed goes on where it was. No field of a descent belongs to an ensemble.
"""

import gc
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import SolverError
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.model import Extents, MultigridSettings, Settings, shown_extents
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.folder import DESCENT_JOURNAL
from lattice_mpi.storage.reader import find_runs, read_run
from lattice_mpi.workflows.autotune.descent.forecast import seconds_ahead, with_pace
from lattice_mpi.workflows.autotune.descent.journal import (
    Arrival,
    Journal,
    Outcome,
    Stage,
    asked_for,
    load_journal,
)
from lattice_mpi.workflows.autotune.descent.lattices import can_split
from lattice_mpi.workflows.autotune.descent.outcome import accepted_so_far, is_stuck, read_outcome
from lattice_mpi.workflows.autotune.descent.route import Route, plaquettes, read_start
from lattice_mpi.workflows.autotune.descent.steps import algorithm_changes
from lattice_mpi.workflows.production.run import generate
from lattice_mpi.workflows.production.stops import Stops

if TYPE_CHECKING:
    from lattice_mpi.workflows.autotune.descent.valence import ValenceGaps

DESCENT = "descent"
_NEWS = 1.4  # the factor by which the forecast must change to be printed again


def descend(
    settings: Settings,
    folder: Path,
    grid: ProcessGrid,
    threads: int,
    stops: Stops,
    verbose: bool = False,
    *,
    budget: int = 0,
    may_begin: bool = True,
) -> Arrival | None:
    """Bring `run.start` to the lattice and the masses of `settings`; None if that needs no stages.

    Parameters
    ----------
    folder
        The job's folder, which the caller has locked. The descent works in `descent/` under it.
    budget
        The tuned trajectories that will follow, for the forecast.
    may_begin
        False for a job that has already begun without a descent.

    Raises
    ------
    Stopped
        On a signal, a STOP file or the time limit. The same call resumes it.
    LatticeError
        If the gap closes before the target mass, or no steps are accepted.
    """
    home = folder.absolute() / DESCENT
    journal = on_root(grid.comm, lambda: _stored_journal(home, settings))
    is_new = journal is None
    if journal is None:
        run = settings.run
        if not may_begin or (isinstance(run.start, Path) and run.thermalise is not None):
            return None
        journal = Journal(asked_for(settings), on_root(grid.comm, lambda: read_start(settings)))
    descent = _Descent(settings, home, journal, grid, threads, stops, budget)
    if is_new and not descent.route.is_worthwhile():
        return None
    arrival = journal.arrival or descent.run(verbose)
    return replace(arrival, field=str(home / arrival.field))


def _stored_journal(home: Path, settings: Settings) -> Journal | None:
    """None too if no stage has begun, as after a start field was refused."""
    if not (home / DESCENT_JOURNAL).exists():
        return None
    journal = load_journal(home / DESCENT_JOURNAL, settings)
    return journal if journal.arrival or find_runs(home) else None


class _Descent:
    def __init__(
        self,
        settings: Settings,
        home: Path,
        journal: Journal,
        grid: ProcessGrid,
        threads: int,
        stops: Stops,
        budget: int,
    ) -> None:
        self._settings, self._home, self._journal = settings, home, journal
        self._comm, self._threads, self._stops = grid.comm, threads, stops
        self._budget = budget
        self.route = Route(settings, journal.start, self._comm.size, self._gap)
        self._known_gaps: dict[tuple[str | None, Extents, int, float], float] = {}
        self._loaded: dict[tuple[str | None, Extents], ValenceGaps] = {}
        self._announced = 0.0

    def run(self, verbose: bool) -> Arrival:
        journal, stages = self._journal, self._journal.stages
        if stages and not stages[-1].outcome and not can_split(stages[-1].extents, self._comm.size):
            stages.pop()  # an earlier job with other ranks began it
        while True:
            if stages and stages[-1].outcome is None:
                stages[-1].outcome = self._carry_out(stages[-1], verbose)
                self._save()
                self._report(stages[-1])
            # One rank's decision, in case a library rounds differently on another.
            stage = self._comm.bcast(self.route.next_stage(journal))
            if stage is None:
                journal.arrival = arrival = self._comm.bcast(self._arrival())
                self._save()
                self._unload()
                for warning in arrival.warnings:
                    self._say(f"warning: {warning}")
                return arrival
            stages.append(stage)
            journal.named += 1
            self._save()

    def _save(self) -> None:
        on_root(self._comm, lambda: self._journal.save(self._home / DESCENT_JOURNAL))

    def _carry_out(self, stage: Stage, verbose: bool) -> Outcome:
        folder, failure = self._home / stage.name, None
        accepted = on_root(self._comm, lambda: accepted_so_far(folder))

        second = len(accepted) + 2  # a job's first trajectory may compile kernels

        def supervise(row: Mapping[str, float], forced: bool) -> bool:
            accepted.append(row["accepted"])
            if len(accepted) == second and not self._announced:
                self._forecast([*self._journal.stages[:-1], with_pace(stage, row["seconds"])])
            return is_stuck(accepted)

        self._unload()
        if not is_stuck(accepted):
            self._say(f"descent on {_place(stage)}, with steps {stage.steps}")
            try:
                generate(
                    self._stage_settings(stage),
                    self._threads,
                    self._stops,
                    verbose=verbose,
                    always_derive_seed=True,
                    supervisor=supervise,
                )
            except SolverError as error:
                failure = str(error)
        outcome = on_root(self._comm, lambda: read_outcome(folder, stage, failure))

        def gaps(extents: Extents) -> list[float]:
            return [self._gap(stage.name, extents, *each) for each in enumerate(stage.masses)]

        if stage.extents != self.route.extents:
            outcome.repeated_gaps = gaps(self.route.lattice_after(stage.extents))
        outcome.gaps = gaps(stage.extents)
        return outcome

    def _on_lattice(self, extents: Extents) -> Settings:
        """The settings without what holds only at the target."""
        settings = self._settings
        fermions = tuple(
            replace(species, rational=replace(species.rational, range=None))
            for species in settings.fermions
        )
        lattice, solver = settings.lattice, settings.solver
        if extents != lattice.extents:
            lattice = replace(lattice, extents=extents, ranks=None)
            solver = replace(solver, multigrid=MultigridSettings())
        action = replace(settings.action, fermions=fermions)
        return replace(settings, lattice=lattice, action=action, solver=solver, measure=None)

    def _stage_settings(self, stage: Stage) -> Settings:
        masses = {f"fermions.{n}.mass": mass for n, mass in enumerate(stage.masses, start=1)}
        own = {
            "run.start": str(self._field(stage.source)),
            "run.output": str(self._home / stage.name),
            "run.trajectories": stage.trajectories,
            "run.thermalise": stage.trajectories,
            "run.forced_accepts": stage.forced,
            "run.brackets": False,
            "run.blocks_every": 0,
            "run.save_every": 0,
            "run.reversibility_every": 0,
            "run.prediction": None,
        }
        algorithm = algorithm_changes(self._settings.action, stage.mu, stage.steps)
        return changed(self._on_lattice(stage.extents), masses | own | algorithm)

    def _field(self, source: str | None) -> Path | str:
        if source is None:
            return self._journal.start.origin
        return on_root(self._comm, lambda: read_run(self._home / source).checkpoint)

    def _gap(self, source: str | None, extents: Extents, species: int, mass: float) -> float:
        # Imported late: a job without a descent need not wait for numba.
        from lattice_mpi.workflows.autotune.descent.valence import ValenceGaps

        key = source, extents, species, mass
        if key not in self._known_gaps:
            if (source, extents) not in self._loaded:
                self._unload()
                settings, field = self._on_lattice(extents), Path(self._field(source))
                self._loaded[source, extents] = ValenceGaps(
                    settings, field, self._threads, self._stops.interrupt
                )
            self._known_gaps[key], mvm, seconds = self._loaded[source, extents](species, mass)
            self._journal.gap_mvm += mvm * self._share(extents)
            self._journal.gap_seconds += seconds
        return self._known_gaps[key]

    def _unload(self) -> None:
        """Free the field under measurement; fields and their spaces refer to each other."""
        if self._loaded:
            self._loaded.clear()
            gc.collect()

    def _share(self, extents: Extents) -> float:
        return math.prod(extents) / math.prod(self.route.extents)

    def _arrival(self) -> Arrival:
        journal, route = self._journal, self.route
        stages, last = journal.stages, journal.stages[-1]
        warnings = route.warnings(stages)
        return Arrival(
            field=str(Path(self._field(last.name)).relative_to(self._home)),
            changes=route.final_changes(stages),
            stages=list(map(_row, stages)),
            mvm=journal.gap_mvm + sum(x.measured.mvm * self._share(x.extents) for x in stages),
            seconds=journal.gap_seconds + sum(stage.measured.seconds for stage in stages),
            plaquettes=plaquettes(route.stay(stages)),
            warnings=warnings,
        )

    def _report(self, stage: Stage) -> None:
        measured = stage.measured
        if measured.failure:
            self._say(f"steps {stage.steps} are given up, after {measured.failure}")
            return
        lowest = ", ".join(f"{gap**2:.2g}" for gap in measured.gaps)
        self._say(
            f"acceptance {measured.acceptance:.2f}" + f", lowest eigenvalue {lowest}" * bool(lowest)
        )
        self._forecast(self._journal.stages)

    def _forecast(self, stages: list[Stage]) -> None:
        ahead = seconds_ahead(self.route, stages, self._budget)
        whole = ahead + sum(stage.measured.seconds for stage in stages)
        if not self._announced / _NEWS < whole < self._announced * _NEWS:
            self._announced = whole
            self._say(f"the whole job needs roughly {timedelta(seconds=round(ahead))} more")

    def _say(self, message: str) -> None:
        if self._comm.rank == 0:
            print(f"autotune: {message}", file=sys.stderr, flush=True)


def _place(stage: Stage) -> str:
    masses = ", ".join(f"{mass:.4g}" for mass in stage.masses)
    return shown_extents(stage.extents) + f" at mass {masses}" * bool(masses)


def _row(stage: Stage) -> dict[str, Any]:
    measured = stage.measured
    return {
        "folder": stage.name,
        "extents": list(stage.extents),
        "masses": stage.masses,
        "mu": stage.mu,
        "steps": stage.steps,
        "trajectories": len(measured.plaquettes),
        "acceptance": measured.acceptance,
        "lowest_eigenvalue": [gap**2 for gap in measured.gaps],
        "plaquette": measured.plaquettes[-1] if measured.plaquettes else None,
        "mvm": measured.mvm,
        "seconds": measured.seconds,
    }
