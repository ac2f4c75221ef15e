"""Grid's logs as chains, with our columns and our normalisation. Serial."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import mode

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.interop.grid.actions import Terms, terms_of
from lattice_mpi.interop.grid.dynamics import (
    INTEGRATORS,
    Nesting,
    alpha_of,
    nesting_of,
    squared_force,
    tau_of,
)
from lattice_mpi.interop.grid.log import Job, Kicks, Trajectory, read_jobs
from lattice_mpi.interop.grid.physics import Physics, theory_of
from lattice_mpi.settings.model import IntegratorSettings
from lattice_mpi.theory.terms import GAUGE
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory

Row = dict[str, float]
Setup = tuple[Theory, IntegratorSettings]

LENGTH = "grid_trajectory_length"  # the column of Grid's trajL, which only its logs have
DAMAGED = "have lost lines"

Losses = defaultdict[str, list[str]]  # for each reason, the file of each trajectory that it cost


def read_grid_logs(logs: Mapping[Path, Sequence[Physics]], warnings: list[str]) -> list[Chain]:
    """One chain for each set of parameters, however many jobs and files it is spread over.

    Parameters
    ----------
    logs
        Each file, with the physics that it may have.
    """
    rows: dict[Setup, dict[tuple[int, float | None], Row]] = {}
    files: dict[Setup, dict[Path, None]] = {}
    left_out: Losses = defaultdict(list)
    unconverged: list[str] = []
    losses: list[str] = []
    for path, offered in logs.items():
        for job in read_jobs(path, losses):
            for setup, trajectory, row in _rows(job, offered, left_out):
                # A job that restarts from an older checkpoint makes the same trajectories again.
                key = trajectory.number, trajectory.initial_h
                if rows.setdefault(setup, {}).setdefault(key, row) is row:
                    files.setdefault(setup, {})[path] = None
                    unconverged += [path.name] * (not trajectory.is_converged)
                else:
                    left_out["repeat earlier ones"].append(path.name)
    losses += [
        f"{_named(names)}: trajectories that {reason} are left out ({len(names)} in all)"
        for reason, names in left_out.items()
        if names
    ]
    if not rows:
        nothing = f"{_named([path.name for path in logs])}: no trajectory can be used"
        raise InputError("; ".join([nothing, *losses]))
    warnings += losses
    if unconverged:
        warnings.append(
            f"{_named(unconverged)}: CG did not converge in {len(unconverged)} of the "
            "trajectories, so Grid's forces or actions were inexact, and the cost is "
            "underestimated; raise the solver's MaxIterations"
        )
    return [_chain(setup, list(files[setup]), list(rows[setup].values())) for setup in rows]


def is_from_grid(chain: Chain) -> bool:
    """Whether it was read from Grid's logs."""
    return LENGTH in chain.columns


def _rows(
    job: Job, offered: Sequence[Physics], left_out: Losses
) -> Iterator[tuple[Setup, Trajectory, Row]]:
    nesting, sound = _sound_trajectories(job, left_out)
    sound = _kept(job, sound, lambda x: x.is_tested, left_out["have no Metropolis test"])
    uncounted = "have a solve that did not converge and does not state its iterations"
    sound = _kept(job, sound, lambda x: x.is_counted, left_out[uncounted])
    if nesting is None or not sound:
        return
    terms = terms_of(job, sound)
    theory = replace(theory_of(job, terms, sound, offered), tau=tau_of(job, sound))
    places, (scheme, steps) = terms.in_order_of(theory), nesting
    depth, levels = len(steps), tuple(level for level, _ in places)
    alpha = (alpha_of(scheme),) * depth
    integrator = IntegratorSettings(steps, alpha, (scheme,) * depth, levels, theory.tau)
    volume = math.prod(theory.extents or ())
    for trajectory in _with_all_solves(job, terms, sound, left_out[DAMAGED]):
        totals = {
            name: getattr(trajectory, name) for name in ("delta_h", "plaquette", "mvm", "seconds")
        }
        row = {name: value for name, value in totals.items() if value is not None}
        row |= {"trajectory": trajectory.number, LENGTH: job.length}
        for force, place in zip(theory.action.forces, places, strict=True):
            found = _statistics(trajectory.kicks[place], volume)
            row |= {f"{force}_{name}": value for name, value in found.items()}
        yield (theory, integrator), trajectory, row


def _kept(
    job: Job, trajectories: list[Trajectory], test: Callable[[Trajectory], bool], lost: list[str]
) -> list[Trajectory]:
    """Those that pass the test. For each other, the name of its file is added to `lost`."""
    kept = list(filter(test, trajectories))
    lost += [job.path.name] * (len(trajectories) - len(kept))
    return kept


def _with_all_solves(
    job: Job, terms: Terms, trajectories: list[Trajectory], lost: list[str]
) -> list[Trajectory]:
    """Each kick of a fermion force solves, so one without iterations has lost its line."""
    solving = [place for place in job.actions if place not in terms.places[GAUGE]]
    for place in solving:
        if not any(any(trajectory.kicks[place].mvm) for trajectory in trajectories):
            raise job.error(
                f"the solver of {job.actions[place].name} prints no iterations that can be read, "
                'as in "ConjugateGradient Converged on iteration 52"'
            )
    return _kept(job, trajectories, lambda x: all(all(x.kicks[at].mvm) for at in solving), lost)


def _sound_trajectories(job: Job, left_out: Losses) -> tuple[Nesting | None, list[Trajectory]]:
    """The job's integrator, and the trajectories that have all their lines."""
    ended = _kept(job, job.trajectories, lambda x: x.seconds is not None, left_out["are cut short"])
    if not ended:
        return None, []
    if not any(kicks.size for trajectory in ended for kicks in trajectory.kicks.values()):
        raise job.error(
            'it has no lines "Force average", which show how the forces change along a trajectory; '
            "run Grid without --log NoIntegrator"
        )
    nestings = [nesting_of(job, trajectory) for trajectory in ended]
    if not any(nestings):
        raise job.error(
            f"its momentum updates fit none of the integrators {', '.join(INTEGRATORS.values())}. "
            "Either lines are lost or doubled, a level has no action, or this version of Grid "
            "has another integrator or log format than commit f617468e"
        )
    nesting = mode(filter(None, nestings))
    sound = [
        trajectory
        for trajectory, own in zip(ended, nestings, strict=True)
        if own == nesting
        and None not in (trajectory.initial_h, trajectory.delta_h)
        and set(trajectory.initial_terms) == set(job.actions)
    ]
    left_out[DAMAGED] += [job.path.name] * (len(ended) - len(sound))
    return nesting, sound


def _statistics(kicks: Kicks, volume: int) -> Row:
    """A force's columns."""
    with np.errstate(all="ignore"):
        squares = squared_force(np.array(kicks.size), volume)
        return {
            "start": squares[0],
            "end": squares[-1],
            "mean": squares.mean(),
            "var": squares.var(),
            "evaluations": len(squares),
            "mvm": float(np.mean(kicks.mvm)),
            "seconds": float(np.mean(kicks.seconds)),
        }


def _chain(setup: Setup, files: list[Path], rows: list[Row]) -> Chain:
    # A shell lists job.10 before job.9. Numbers that recur belong to several streams.
    if len({row["trajectory"] for row in rows}) == len(rows):
        rows = sorted(rows, key=lambda row: row["trajectory"])
    names = [name for name in rows[0] if all(name in row for row in rows)]
    columns = {name: np.array([row[name] for row in rows], dtype=float) for name in names}
    name = _named([path.name for path in files])
    # Grid's actions start every solve from zero.
    return Chain(name, *setup, columns, history=0, source=files[0].resolve())


def _named(files: list[str]) -> str:
    others = len(set(files)) - 1
    return files[0] + (f" and {others} more" if others else "")
