"""Choose each force's tolerance by measurement. `choose_tolerances` is collective.

It compares single forces at two tolerances, and goes forwards and back twice with the `[solver]`
table alone. `tolerance_scaling` scales from there to the cheapest choice within the bounds. That
choice must then pass the same two round trips. Heatbaths and actions are never loosened, so no
choice changes what the Metropolis step sees of H. The methods are the run's own affair.
"""

import math
import statistics
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import SolverError
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.force_solvers import as_table, carried
from lattice_mpi.settings.model import ForceSolver, ForceSolvers, Settings, force_solvers
from lattice_mpi.settings.tolerance import LINK_LIMIT, energy_limit
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.storage.formats import run_links
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.terms import TermDescription
from lattice_mpi.workflows.autotune.tolerance_scaling import LOOSE, Force, Scaling

if TYPE_CHECKING:
    from lattice_mpi.hmc.tolerance_trials import RoundTrip, ToleranceTrials

# The rms of |δH| may be this share of what a run's check warns at, which is then 3σ away.
BOUND_SHARE = 1 / 3
# The rms change of ΔH. It adds 0.0025 to Var(ΔH), which lowers erfc √(Var/8) by under 0.001 at an
# acceptance of 0.8 or less, and by 0.004 at 0.95.
SHIFT_BOUND = 0.05
AIMS = (0.6, 0.25)  # the shares of the bounds that the first try aims at, and the second
LEAST_GAIN = 1.02  # below it, the choice is not worth a line in the run file
_SAMPLES = (1, 2)  # the noise of the round trips
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class ToleranceChoice:
    """What was chosen and measured, in JSON's types: `ToleranceChoice(**x.as_json())` is `x`.

    Attributes
    ----------
    forces
        The value of `solver.forces`; empty if the `[solver]` table stays in charge.
    terms
        The `name`, `kind` and `species` of each force with a solver, in the measured action.
    reason
        Why this is the choice, as a sentence.
    gain
        A trajectory's cost without `forces` over that with them: its `value` and its `error`.
    violation, violation_before, bound
        The rms |δH| of a round trip, with `forces` and without, and what it may be. None stands
        for one that is not finite.
    shift, shift_bound
        The rms change of ΔH that `forces` make, and what it may be.
    spent
        The `mvm` and `seconds` of the choosing.
    """

    forces: dict[str, dict[str, Any]]
    terms: list[dict[str, Any]]
    reason: str
    gain: dict[str, float | None]
    violation: float | None
    violation_before: float | None
    bound: float
    shift: float
    shift_bound: float
    spent: dict[str, float]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def changes(self, action: Action) -> dict[str, Any]:
        """Serial: the run file's keys for this theory, with any masses and pole splits."""
        measured = [TermDescription(**term) for term in self.terms]
        forces = carried(force_solvers(self.forces), measured, action.descriptions)
        return {"solver.forces": as_table(forces) or None}


@dataclass(frozen=True)
class _Outcome:
    """A choice's round trips, beside those without it."""

    forces: ForceSolvers
    violation: float
    shift: float
    gain: Estimate
    is_reversible: bool


def choose_tolerances(
    settings: Settings,
    grid: ProcessGrid,
    threads: int,
    field: Path,
    cost: str = "seconds",
    may_stop: Callable[[], None] = lambda: None,
) -> ToleranceChoice:
    """The choice for a tuned point with fermions, on a thermalised `field`; equal on all ranks.

    It takes the place of any `solver.forces` in `settings`. With the `cost` "mvm" it depends on no
    clock. `may_stop` is called on all ranks between forces. A solve that fails with the `[solver]`
    table alone raises SolverError.
    """
    # Imported late: a stored choice is used without numba.
    from lattice_mpi.hmc.simulation import Simulation
    from lattice_mpi.hmc.tolerance_trials import ToleranceTrials

    settings = replace(settings, solver=replace(settings.solver, forces=()))
    terms = [term for term in settings.action.descriptions if term.solves]
    simulation, bound = Simulation(settings, grid, threads), BOUND_SHARE * energy_limit(grid.volume)
    simulation.set_links(run_links(field, grid, settings))
    started = perf_counter()
    before, after, reason = _choose(settings, ToleranceTrials(simulation, may_stop), cost, bound)
    return ToleranceChoice(
        forces=as_table(after.forces),
        terms=[{"name": x.name, "kind": x.kind, "species": x.species} for x in terms],
        reason=reason,
        gain=after.gain.as_json(),
        violation=after.violation if math.isfinite(after.violation) else None,
        violation_before=before.violation if math.isfinite(before.violation) else None,
        bound=bound,
        shift=after.shift,
        shift_bound=SHIFT_BOUND,
        spent={"mvm": simulation.system.mvm, "seconds": grid.comm.bcast(perf_counter() - started)},
    )


def _choose(
    settings: Settings, trials: "ToleranceTrials", cost: str, bound: float
) -> tuple[_Outcome, _Outcome, str]:
    """The outcome without a choice, the one to keep, and why."""
    solving = [Force(settings, term.name) for term in settings.action.descriptions if term.solves]
    comparisons = trials.compare(  # first, which also warms the caches
        tuple((force.name, ForceSolver(tolerance=force.tight)) for force in solving),
        tuple((force.name, ForceSolver(tolerance=LOOSE)) for force in solving),
    )
    usual = [trials.round_trip((), sample) for sample in _SAMPLES]
    before = _outcome((), usual, usual, cost, bound)
    if not math.isfinite(before.violation):
        return before, replace(before, shift=0.0), "the trajectories blew up, so nothing was chosen"
    force_mvm = {x: statistics.fmean(t.force_mvm[x] for t in usual) for x in usual[0].force_mvm}
    scaling = Scaling(settings, cost, comparisons, force_mvm, before.violation)
    work = statistics.fmean(leg[cost] for trip in usual for leg in trip.legs)

    for aim in AIMS:
        forces, saved = scaling.cheapest(aim * bound, aim * SHIFT_BOUND)
        if before.is_reversible and work < LEAST_GAIN * (work - saved):
            return before, before, "no other tolerances within the bounds would be cheaper"
        try:
            trips = [trials.round_trip(forces, sample) for sample in _SAMPLES]
        except SolverError:
            break
        after = _outcome(forces, trips, usual, cost, bound)
        if not (after.is_reversible and after.shift <= SHIFT_BOUND):
            continue
        # A tolerance changes only the iterations, and counting them is free of the clock's noise.
        gain = _gain(usual, trips, "mvm")
        if gain.value > max(LEAST_GAIN, 1 + _STANDARD_ERRORS * gain.error):
            return before, after, "these tolerances are cheaper, and keep within the bounds"
        if before.is_reversible:
            return before, before, "the gain of other tolerances was within its noise"
        return before, after, "without these tolerances, reversibility is outside its bound"
    caution = "" if before.is_reversible else "; nor does [solver], so run `lattice-mpi check`"
    return before, before, f"the other tolerances that were tried do not keep the bounds{caution}"


def _outcome(
    forces: ForceSolvers,
    trips: list["RoundTrip"],
    usual: list["RoundTrip"],
    cost: str,
    bound: float,
) -> _Outcome:
    # One δH may be small by chance. |δπ| sums over all links, and is the δH that its part of the
    # error typically gives. Only δH itself shows an error that lags in time.
    sizes = [_rms(x.energy_error for x in trips), _rms(x.momentum_error for x in trips)]
    violation = max(sizes) if math.isfinite(sum(sizes)) else math.inf
    links_return = all(trip.link_error <= BOUND_SHARE * LINK_LIMIT for trip in trips)
    shift = _rms(new.delta_h - old.delta_h for old, new in zip(usual, trips, strict=True))
    gain = _gain(usual, trips, cost)
    return _Outcome(forces, violation, shift, gain, violation <= bound and links_return)


def _gain(usual: list["RoundTrip"], trips: list["RoundTrip"], unit: str) -> Estimate:
    before, after = ([leg[unit] for trip in x for leg in trip.legs] for x in (usual, trips))
    ratios = [old / new for old, new in zip(before, after, strict=True)]
    error = statistics.stdev(ratios) / math.sqrt(len(ratios))
    return Estimate(statistics.geometric_mean(ratios), error)


def _rms(numbers: Iterable[float]) -> float:
    return math.sqrt(statistics.fmean(x * x for x in numbers))
