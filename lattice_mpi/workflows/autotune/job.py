"""From the physics alone to a tuned and verified run file. `autotune` is collective.

Rank 0 decides each stage and stores the decision before the stage runs, so a job that is stopped
or killed resumes with the stage that it was in.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError, SolverError
from lattice_mpi.files import refuse_existing
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.report.own_files import refuse_foreign_page
from lattice_mpi.report.text import parameters
from lattice_mpi.schema.keys import Role
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.reader import Overrides
from lattice_mpi.settings.tables import changed, stated_keys
from lattice_mpi.settings.tolerance import require_reversible
from lattice_mpi.storage.atomic import remove_partial_files
from lattice_mpi.storage.continuation import forced_accepts
from lattice_mpi.storage.folder import DESCENT_JOURNAL
from lattice_mpi.storage.lock import locked
from lattice_mpi.storage.reader import is_run_folder, read_run
from lattice_mpi.storage.seeds import drawn_seed
from lattice_mpi.tuning.data.common import NO_GAUGE_FORCE
from lattice_mpi.tuning.data.probe_file import read_probe, write_probe
from lattice_mpi.tuning.data.theory import Theory, species_place
from lattice_mpi.tuning.model.critical import choose_critical_mass
from lattice_mpi.tuning.model.model import Question
from lattice_mpi.tuning.results.comparison import point_json
from lattice_mpi.tuning.search import explorer
from lattice_mpi.tuning.search.space import LEAST_MU_VALUES
from lattice_mpi.workflows.autotune.choices import probed_fermions
from lattice_mpi.workflows.autotune.conclusion import conclude
from lattice_mpi.workflows.autotune.descent.job import DESCENT, descend
from lattice_mpi.workflows.autotune.plan import (
    CHAIN,
    PLAN,
    PROBE,
    Plan,
    TuningStage,
    load_plan,
    stored_default,
)
from lattice_mpi.workflows.autotune.strategy import Goal, Strategy
from lattice_mpi.workflows.autotune.thermalisation import CHUNK
from lattice_mpi.workflows.autotune.tolerance_choice import ToleranceChoice, choose_tolerances
from lattice_mpi.workflows.prepare import prepare
from lattice_mpi.workflows.probe import mass_choices, sample_fields
from lattice_mpi.workflows.production.run import generate
from lattice_mpi.workflows.production.stops import Stops, clean_stops
from lattice_mpi.workflows.run_file import read_tables
from lattice_mpi.workflows.tune import check_min_acceptance

FREEDOMS = (*explorer.FREEDOMS, "solvers")
DEFAULT_MU = (0.05, 0.1, 0.2, 0.4, 0.8, 1.5)
DEFAULT_BUDGET = 180
LEAST_BUDGET = 30


@dataclass(frozen=True)
class Outcome:
    """How a stage ended: by a failed solve, by too many rejections, or else as planned."""

    error: SolverError | None = None
    rejected: bool = False
    solvers: ToleranceChoice | None = None  # what a stage of that purpose chose


def autotune(
    run_file: str | PathLike[str],
    overrides: Overrides = (),
    *,
    cost: str | None = None,
    min_acceptance: float = 0.75,
    mu: Sequence[float] = DEFAULT_MU,
    freedoms: Sequence[str] | None = None,
    budget: int | None = None,
    species: int | None = None,
    critical_mass: float | None = None,
    write: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    overwrite: bool = False,
    threads: int = 1,
    verbose: bool = False,
) -> dict[str, Any]:
    """Thermalise, probe, tune and verify, then write the tuned run file and the report.

    It works in the folder `run.output`, and the same call resumes it. Under `mpirun` or `srun`
    every rank must make the same call.

    Parameters
    ----------
    run_file
        A run file; it needs only `[lattice]` and `[action]`.
    overrides
        Settings that replace the file's.
    cost, min_acceptance, critical_mass
        As for `tune`.
    species
        Tune only this species' masses and poles, counted from 1; by default every species'.
    mu
        The Hasenbusch masses to probe, which bound the search.
    freedoms
        What to optimise beside one Hasenbusch mass and the steps: "alpha", "masses" (none, one or
        two), their "kind", "poles", "levels", "order" and "solvers". By default all of them.
    budget
        What the tuning may cost after thermalisation, in tuned trajectories; by default 180. A
        tuning that is resumed keeps its own `freedoms` and `budget`, unless they are given.
    write, report
        Where to write the run file and the report; by default in the folder.
    overwrite
        Whether `write` may replace a file.
    threads
        Threads in each rank.
    verbose
        Print every trajectory.

    Returns
    -------
    dict
        As `tune`, and `measured`: the verification's `acceptance`, `var_delta_h` and `cost`.

    Raises
    ------
    Stopped
        On a signal, a STOP file or the time limit.
    """
    run_file = Path(run_file)
    settings, grid = prepare(run_file, overrides, require=())
    folder = settings.run.output or run_file.absolute().with_name(f"{run_file.stem}-autotune")
    comm = grid.comm
    require_reversible(settings)
    if settings.run.seed is None:
        settings = changed(settings, {"run.seed": on_root(comm, lambda: _seed(folder))})
    if freedoms is None:
        freedoms = on_root(comm, lambda: stored_default(folder / PLAN, "--freedoms", [*FREEDOMS]))
    if budget is None:
        budget = on_root(comm, lambda: stored_default(folder / PLAN, "--budget", DEFAULT_BUDGET))
    goal = Goal(cost or "seconds", min_acceptance, sorted(set(mu)), freedoms, budget, critical_mass)
    theory = Theory.of(settings, species_place(species, settings.action.fermions))
    _check(goal, theory)
    if not settings.action.beta:
        raise InputError(f"{run_file}: {NO_GAUGE_FORCE}")
    varied = range(len(theory.fermions)) if species is None else [theory.tuned]
    tuned, page = Path(write or folder / "tuned.toml"), Path(report or folder / "report.html")

    def start() -> Plan:
        if is_run_folder(folder):
            raise InputError(
                f"run.output: {folder} holds a run; autotune needs a folder of its own"
            )
        plan = load_plan(folder / PLAN, _asked(settings, varied, goal))
        refuse_existing(tuned, overwrite or plan.finished)
        refuse_foreign_page(page, overwrite)
        return plan

    on_root(comm, start)  # before the lock makes the folder
    with (
        clean_stops(comm, settings.run.wall_time, folder) as stops,
        locked(folder, comm, settings.run.lock_timeout),
    ):
        plan = on_root(comm, start)
        on_root(comm, lambda: remove_partial_files(folder, folder / DESCENT))
        arrival = descend(
            settings,
            folder,
            grid,
            threads,
            stops,
            verbose,
            budget=budget,
            may_begin=not plan.stages,
        )
        if arrival:
            settings = changed(settings, {"run.start": arrival.field})
        strategy = Strategy(settings, theory, varied, goal, folder, plan, arrival)
        while not strategy.plan.finished:
            outcome = Outcome()
            if strategy.plan.stages:
                outcome = _carry_out(strategy, grid, threads, stops, verbose)
            strategy.plan = on_root(comm, partial(_decide, strategy, outcome))

        def finish() -> dict[str, Any]:
            has_steps = "steps" in read_tables(run_file, overrides).get("integrator", {})
            return conclude(strategy, has_steps, tuned, page, overwrite)

        return on_root(comm, finish)


def _seed(folder: Path) -> int:
    """The one that the tuning in this folder began with, or else a new one."""
    of_descent = stored_default(folder / DESCENT / DESCENT_JOURNAL, "run.seed", drawn_seed())
    return stored_default(folder / PLAN, "run.seed", of_descent)


def _check(goal: Goal, theory: Theory) -> None:
    Question(cost=goal.cost, critical_mass=goal.critical_mass)  # which checks them
    check_min_acceptance(goal.min_acceptance)
    if unknown := sorted(set(goal.freedoms) - set(FREEDOMS)):
        raise InputError(f"--freedoms: {unknown[0]!r} is none of {', '.join(FREEDOMS)}")
    if goal.budget < LEAST_BUDGET:
        raise InputError(f"--budget: needs at least {LEAST_BUDGET} trajectories")
    if len(list(filter(None, mass_choices(goal.mu, 1)))) < LEAST_MU_VALUES:
        raise InputError(f"--mu: too few points; a fit needs {LEAST_MU_VALUES} masses")
    if theory.species is None and goal.cost == "mvm":
        raise InputError("--cost mvm: pure gauge theory has no MVMs; use --cost seconds")
    if theory.species:
        choose_critical_mass(theory, goal.critical_mass, theory.species.mass)


def _asked(settings: Settings, varied: Sequence[int], goal: Goal) -> dict[str, Any]:
    """All that the stages depend on, and that a resumed job must therefore keep."""
    free = {"solver.max_iterations", *(f"fermions.{place + 1}.mu" for place in varied)}
    keys = {
        key: value
        for key, value in stated_keys(settings, Role.ENSEMBLE, Role.ALGORITHM).items()
        if key not in free and not key.startswith("integrator.")
    }
    if len(settings.fermions) > 1:
        keys["--species"] = varied[0] + 1 if len(varied) == 1 else "all"
    keys |= {"integrator.tau": settings.integrator.tau, "run.seed": settings.run.seed}
    return keys | {f"--{key.replace('_', '-')}": value for key, value in asdict(goal).items()}


def _decide(strategy: Strategy, outcome: Outcome) -> Plan:
    if outcome.solvers:
        strategy.plan.solvers = outcome.solvers.as_json()
    if outcome.error or outcome.rejected:
        steps = strategy.plan.stages[-1].changes["integrator.steps"]
        _say(str(outcome.error or f"steps {steps} accept too little, and are given up"))
        strategy.retreat(outcome.error)
    else:
        strategy.advance()
    strategy.plan.save(strategy.folder / PLAN)
    return strategy.plan


def _say(message: str) -> None:
    print(f"autotune: {message}", file=sys.stderr, flush=True)


def _carry_out(
    strategy: Strategy, grid: ProcessGrid, threads: int, stops: Stops, verbose: bool
) -> Outcome:
    """Run the plan's last stage, to its end or until it fails."""
    stage, speaks = strategy.plan.stages[-1], grid.comm.rank == 0
    if stage.purpose == "probe":
        if speaks:
            _say(f"probe, up to sample {stage.until}")
        _probe(strategy, stage.until, grid, threads, stops)
        return Outcome()
    if stage.purpose == "solvers":
        if speaks:
            _say("choosing each force's tolerance")
        return Outcome(solvers=_solvers(strategy, stage, grid, threads, stops))
    if speaks:
        point = parameters(point_json(strategy.point(stage), strategy.theory))
        _say(f"{stage.purpose} with {point}, up to trajectory {stage.until}")
    watch, seconds = on_root(grid.comm, strategy.watch), []

    def supervise(row: Mapping[str, float], forced: bool) -> bool:
        if not forced:
            watch.add(row["delta_h"])
        seconds.append(row["seconds"])
        # The first trajectory may have compiled kernels.
        if speaks and len(strategy.plan.stages) == 1 and len(seconds) == 2 and not strategy.arrival:
            _say(_forecast(seconds[-1], stage.until - int(row["trajectory"]), strategy.goal.budget))
        return watch.has_failed

    try:
        if not watch.has_failed:
            settings = _chain_settings(strategy, stage)
            generate(settings, threads, stops, verbose=verbose, supervisor=supervise)
    except SolverError as error:
        return Outcome(error=error)
    return Outcome(rejected=watch.has_failed)


def _forecast(pace: float, thermalising: int, budget: int) -> str:
    """The time ahead, if a tuned trajectory takes as long as a thermalising one."""
    ahead, chunk = (timedelta(seconds=round(pace * n)) for n in (thermalising + budget, CHUNK))
    return (
        f"at {pace:.3g} s a trajectory the whole job needs about {ahead} more, and {chunk} for "
        f"each further {CHUNK} trajectories of thermalisation"
    )


def _probe(strategy: Strategy, until: int, grid: ProcessGrid, threads: int, stops: Stops) -> None:
    settings, goal = strategy.settings, strategy.goal
    choices = probed_fermions(strategy.theory, strategy.varied, goal.mu, goal.freedoms)
    path = strategy.folder / PROBE
    field = on_root(grid.comm, lambda: read_run(strategy.folder / CHAIN).checkpoint)
    samples = on_root(grid.comm, lambda: read_probe(path)[0] if path.exists() else [])
    for number in range(len(samples) // len(choices), until):
        numbers = range(number, number + 1)
        samples += sample_fields(
            settings, grid, threads, [field], strategy.theory.tuned, choices, numbers, stops.check
        )
        on_root(grid.comm, partial(write_probe, path, settings, samples))
        stops.progressed()


def _solvers(
    strategy: Strategy, stage: TuningStage, grid: ProcessGrid, threads: int, stops: Stops
) -> ToleranceChoice | None:
    settings, cost = changed(strategy.settings, stage.changes), strategy.goal.cost
    field = on_root(grid.comm, lambda: read_run(strategy.folder / CHAIN).checkpoint)
    try:
        return choose_tolerances(settings, grid, threads, field, cost, stops.check)
    except SolverError:  # these steps have not run yet, and the next stage will find them too large
        return None


def _chain_settings(strategy: Strategy, stage: TuningStage) -> Settings:
    settings, plan = strategy.settings, strategy.plan
    earliest = plan.of("thermalise")[0].until
    first = replace(settings, run=replace(settings.run, thermalise=earliest))
    own = {
        "run.output": str(strategy.folder / CHAIN),
        "run.trajectories": stage.until,
        "run.thermalise": stage.until if plan.thermalised is None else plan.thermalised,
        "run.forced_accepts": min(forced_accepts(first), earliest),
        "run.brackets": False,
        "run.blocks_every": 0,
        "run.save_every": 0,
        "run.reversibility_every": 0,  # trial steps may be unstable
    }
    return changed(settings, own | stage.changes)
