"""The MVMs and the seconds of a trajectory at any point, on the measured volume. Serial."""

import math
from dataclasses import replace

import numpy as np

from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.settings.tolerance import force_tolerance
from lattice_mpi.statistics.fits import prior_fit
from lattice_mpi.statistics.replicas import CENTRAL, REPLICAS, Pick, Resampler
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Level, LevelKind
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.paper import Values

CLEARLY_FEWER = 0.03  # the share of MVMs that shorter steps must save, to show a guess
LINKS, REST = "link updates", "the rest"


class MvmModel:
    """Each force's evaluations times its MVMs, and the heatbaths and the final actions.

    Attributes
    ----------
    runs
        The measurements that share the last one's solver, from which the costs come.
    guesses
        Whether that solver starts from past solutions, or seems to.
    """

    def __init__(self, fitter: Fitter) -> None:
        self.runs = _same_solver(fitter)
        self.guesses = _has_guesses(self.runs)
        kinds = dict.fromkeys(x.kind for run in self.runs for x in run.levels if x.kind.solving)
        self._curves = {kind: fitter.mvm(kind, self.runs, self.guesses) for kind in kinds}
        self._ends_share = (
            self._fit_ends(fitter) if fitter.family == "default" else np.zeros(REPLICAS + 1)
        )

    def knows(self, kind: LevelKind) -> bool:
        """Whether the cost of this kind of level was measured."""
        return not kind.solving or kind in self._curves

    def per_evaluation(self, level: Level, pick: Pick) -> Values:
        """The MVMs of a level's forces."""
        if not level.kind.solving:
            return 0.0
        curve = self._curves[level.kind]
        added = level.tightening * curve(level.alone(), pick) if level.tightening else 0.0
        return curve(level, pick) + added

    def tightening(self, volume_ratio: float) -> float:
        """The share of further digits that our solver covers on a larger lattice."""
        settings = self.runs[-1].chain.settings
        if settings is None:
            return 0.0
        volume = math.prod(settings.lattice.extents)
        before = force_tolerance(settings.solver, volume)
        after = force_tolerance(settings.solver, round(volume * volume_ratio))
        return math.log(after) / math.log(before) - 1

    def ends(self, levels: list[Level], pick: Pick) -> Values:
        """The MVMs of the heatbaths and the final actions."""
        return self._ends_share[pick] * self._unguessed(levels, pick)

    def total(self, levels: list[Level], pick: Pick) -> Values:
        """The MVMs of a trajectory."""
        forces = sum(x.evaluations * self.per_evaluation(x, pick) for x in levels if x.kind.solving)
        return forces + self.ends(levels, pick)

    def _unguessed(self, levels: list[Level], pick: Pick) -> Values:
        return sum(self.per_evaluation(level.alone(), pick) for level in levels)

    def _fit_ends(self, fitter: Fitter) -> np.ndarray:
        shares = []
        for run in self.runs:
            if self._curves and run.chain.integrator and "mvm" in run.chain.columns:
                ends = run.chain.columns["mvm"] - _in_forces(run, "mvm")
                share = np.maximum(ends, 0) / self._unguessed(run.levels, CENTRAL)
                shares.append(Resampler(len(share), fitter.rng).mean(share))
        return _pooled(shares, fitter.rng) if shares else np.zeros(REPLICAS + 1)


class SecondsModel:
    """The seconds of a trajectory.

    A machine's speed varies between runs, so each run's times are first expressed in its own
    seconds for an MVM. Only their common unit then carries that noise, and the optimum does not.
    """

    def __init__(self, mvm: MvmModel, rng: np.random.Generator) -> None:
        self._mvm = mvm
        timed = [run for run in mvm.runs if run.chain.has("seconds")]
        self.runs = [run for run in timed if not run.chain.is_probe] or timed
        units, pieces = self._measure(self.runs, rng)
        # A probe's solves start from zero, so it times only the kinds of level that no run has.
        _, probed = self._measure([run for run in timed if run.chain.is_probe], rng)
        pieces = probed | pieces
        self._unit_seconds = np.exp(_pooled(units, rng)) if units else np.zeros(REPLICAS + 1)
        self._piece = {name: _pooled(values, rng) for name, values in pieces.items()}

    def knows(self, kind: LevelKind) -> bool:
        """Whether this kind of level was timed."""
        return self._mvm.knows(kind) and kind.name in self._piece

    def total(self, levels: list[Level], pick: Pick) -> Values:
        """The seconds of a trajectory."""
        total = self._mvm.ends(levels, pick)
        for level in levels:
            size = _size(level, self._mvm.per_evaluation(level, pick))
            total = total + level.evaluations * size * self._piece[level.kind.name][pick]
        for name, count in ((LINKS, levels[-1].evaluations), (REST, 1)):
            if name in self._piece:
                total = total + count * np.maximum(self._piece[name][pick], 0)
        return total * self._unit_seconds[pick]

    def _measure(
        self, runs: list[Measurement], rng: np.random.Generator
    ) -> tuple[list[np.ndarray], dict[str, list[np.ndarray]]]:
        """The logarithm of each run's seconds for an MVM, and its pieces in that unit."""
        units, pieces = [], dict[str, list[np.ndarray]]()
        for run in runs:
            resampler, unit = Resampler(len(run.chain), rng), _unit(run)
            if (log_unit := resampler.log_mean(unit)) is not None:
                units.append(log_unit)
                for name, seconds in self._pieces(run, unit):
                    pieces.setdefault(name, []).append(resampler.mean(seconds / unit, 1e-3))
        return units, pieces

    def _pieces(self, run: Measurement, unit: np.ndarray) -> list[tuple[str, np.ndarray]]:
        columns = run.chain.columns
        pieces = [(x.kind.name, speed) for x, speed in zip(run.levels, _speeds(run), strict=True)]
        if run.chain.integrator is None or "seconds" not in columns:
            return pieces
        ends = self._mvm.ends(run.levels, CENTRAL) * unit
        rest = columns["seconds"] - _in_forces(run, "seconds") - ends
        links = columns.get("seconds_links", rest)
        return [*pieces, (LINKS, links / run.levels[-1].evaluations), (REST, rest - links)]


def _size(level: Level, mvm: Values) -> Values:
    """What an evaluation's time is proportional to."""
    return mvm + priors.FIXED_COST * level.kind.terms if level.kind.solving else 1.0


def _speeds(run: Measurement) -> list[np.ndarray]:
    """Each level's seconds over its size, row by row."""
    return [
        run.summed(index, "seconds") / _size(level, run.summed(index, "mvm"))
        for index, level in enumerate(run.levels)
    ]


def _unit(run: Measurement) -> np.ndarray:
    """The seconds for an MVM, row by row; in pure gauge theory, those for a force."""
    speeds = _speeds(run)
    solving = [x for x, level in zip(speeds, run.levels, strict=True) if level.kind.solving]
    unit = np.maximum(np.mean(solving or speeds, axis=0), 1e-12)
    return unit if unit.max() > 1e-12 else np.zeros_like(unit)


def _in_forces(run: Measurement, suffix: str) -> Values:
    """A trajectory's MVMs or seconds within its forces, with the evaluations that it made."""
    columns, total = run.chain.columns, 0.0
    for force, level in zip(run.chain.forces, run.point.arrangement.levels, strict=True):
        evaluations = columns.get(f"{force}_evaluations", run.levels[level].evaluations)
        total = total + np.asarray(evaluations) * columns.get(f"{force}_{suffix}", 0.0)
    return total


def _pooled(values: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The common value of some uncertain numbers, with a larger error if they scatter."""
    unit = max(abs(float(np.median([value[0] for value in values]))), 1e-3)
    fit = prior_fit({"1": priors.UNKNOWN}, np.ones((len(values), 1)), np.array(values) / unit, rng)
    return unit * fit.parameters[0]


def _same_solver(fitter: Fitter) -> list[Measurement]:
    def solver(run: Measurement) -> SolverSettings | None:
        settings = run.chain.settings
        return replace(settings.solver, max_iterations=0) if settings else None

    last = solver(fitter.measurements[-1])
    runs = [run for run in fitter.measurements if solver(run) == last]
    if len(runs) < len(fitter.measurements):
        fitter.notes.append(
            f"the solvers differ: costs come from the {len(runs)} runs with the last one's solver"
        )
    return runs


def _has_guesses(runs: list[Measurement]) -> bool:
    if any(run.chain.settings and run.chain.settings.solver.history for run in runs):
        return True
    # A file that does not name its solver can show guesses only by varying the steps.
    unknown = [run for run in runs if run.chain.history is None and run.chain.integrator]
    return _shows_guesses(unknown)


def _shows_guesses(runs: list[Measurement]) -> bool:
    """Whether, at equal masses, smaller steps took clearly fewer MVMs."""
    found: dict[tuple[object, ...], list[tuple[float, float]]] = {}
    for run in runs:
        for index, level in enumerate(run.levels):
            if (index, "mvm") in run.logs:
                key = (level.kind, level.mass, level.light, level.heavy)
                found.setdefault(key, []).append((level.spacing, run.logs[index, "mvm"][0]))
    return any(
        max(rows)[0] > min(rows)[0] and max(rows)[1] - min(rows)[1] > CLEARLY_FEWER
        for rows in found.values()
    )
