"""The result of a finished `autotune`, its run file and its report. Serial."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lattice_mpi.settings.tables import changed
from lattice_mpi.settings.writer import write_run_file
from lattice_mpi.storage.reader import read_run
from lattice_mpi.tuning.data.point import Point
from lattice_mpi.tuning.results.comparison import estimates_json
from lattice_mpi.tuning.results.run_file import (
    DEFAULT_TRAJECTORIES,
    thermalisation_after,
    with_prediction,
)
from lattice_mpi.tuning.results.summary import summarise
from lattice_mpi.workflows.autotune.plan import CHAIN
from lattice_mpi.workflows.autotune.strategy import Strategy
from lattice_mpi.workflows.tune import HEADER


def conclude(
    strategy: Strategy, has_steps: bool, tuned: Path, page: Path, overwrite: bool
) -> dict[str, Any]:
    """Write the run file `tuned` and the report. The gain is over the user's steps, if given."""
    from lattice_mpi.report.page import write_report  # matplotlib is slow to import

    settings, goal = strategy.settings, strategy.goal
    tuning = strategy.fit(goal.min_acceptance)
    model = tuning.model
    tuning = replace(tuning, point=strategy.best_verified(model))
    own = Point.of_settings(settings, strategy.theory.tuned)
    verifications, chosen = strategy.verifications(model), strategy.changes(tuning.point)
    current = own if has_steps else strategy.thermalisation.start
    result = summarise(tuning, strategy.warnings, verifications, current)
    last = [x for x in verifications if Point.of(x.chain) == tuning.point][-1]
    if not strategy.keeps_acceptance(model, tuning.point):
        result["warnings"].append(
            f"no verified point reached an acceptance of {goal.min_acceptance}; raise --budget"
        )
    for point in strategy.failures():
        result["notes"].append(
            f"steps {list(point.steps)} ({point.arrangement.scheme[0]}) failed at mu = "
            f"{list(point.mu)}, so the search kept clear of them"
        )
    arrival = strategy.arrival
    result["warnings"] += arrival.warnings if arrival else []
    chain = read_run(strategy.folder / CHAIN)
    drifted = strategy.thermalisation.drifted(strategy.plan)
    thermalise = thermalisation_after(chain.trajectories * drifted)
    if drifted:
        result["warnings"].append(
            f"the plaquette drifted during the tuning, so the tuned run leaves out its first "
            f"{thermalise} trajectories, and may then not keep to the prediction"
        )
    if solvers := strategy.plan.solvers:
        result["notes"].append(f"solvers: {solvers['reason']}")
    result |= {
        "solvers": solvers and solvers | {"forces": chosen.get("solver.forces") or {}},
        "measured": estimates_json(last.measured),
        "descent": arrival
        and {"stages": arrival.stages, "mvm": arrival.mvm, "seconds": arrival.seconds},
        "thermalisation": strategy.plan.thermalised,
        "tuning_cost": float(strategy.spent(model) / model.predict(tuning.point).work),
        "files": {"write": str(tuned), "report": str(page)},
    }
    production = {
        "run.start": str(chain.checkpoint),
        "run.output": str(strategy.folder / "production"),
        "run.trajectories": settings.run.trajectories or DEFAULT_TRAJECTORIES,
        "run.thermalise": thermalise,
        "run.forced_accepts": None,
        "run.seed": None,
    }
    settings = changed(settings, chosen | production)
    # A finished tuning that is asked again leaves the run file as its user may have edited it.
    if overwrite or not tuned.exists():
        write_run_file(with_prediction(settings, model, tuning.point), tuned, HEADER, overwrite)
    write_report(tuning, result, settings.solver.forces, page)
    return result
