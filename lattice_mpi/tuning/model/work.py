"""The MVMs of a trajectory at any point. Serial."""

import math
from dataclasses import replace

import numpy as np

from lattice_mpi.hmc.record import method_column
from lattice_mpi.settings.force_solvers import carried
from lattice_mpi.settings.model import METHODS, SolverSettings
from lattice_mpi.solvers.tolerance import force_tolerance
from lattice_mpi.statistics.fits import pooled
from lattice_mpi.statistics.replicas import CENTRAL, REPLICAS, Pick, Resampler, estimate, noise
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.curves import INDIRECT, Curve, Datum
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.model.slow_mode import SlowMode
from lattice_mpi.tuning.paper import Values

CLEARLY_FEWER = 0.03  # the share of MVMs that shorter steps must save, to show a guess


class MvmModel:
    """Each force's evaluations times its MVMs, and the heatbaths and the final actions.

    The MVMs are those of the last run's solver. Runs with another lend the curves their shape.

    Attributes
    ----------
    guesses
        Whether that solver starts from past solutions, or seems to.
    """

    def __init__(self, fitter: Fitter) -> None:
        self._scale, runs = fitter.scale, fitter.measurements
        self._latest = ([run for run in runs if not run.chain.is_probe] or runs)[-1]
        # Each family's, lightest force first, in the last run that has it.
        self._solvers: dict[str, list[SolverSettings | None]] = {}
        for run in sorted(runs, key=lambda run: not run.chain.is_probe):
            for family in {term.force.family for term in run.terms}:
                own = [term for term in run.terms if term.force.family == family]
                self._solvers[family] = [_solver(run, term) for term in own]
        self.guesses = _has_guesses(self._latest, runs)
        solving = [force for force in fitter.families.values() if force.solves]
        self._curves: dict[str, Curve] = {}
        for force in sorted(solving, key=lambda force: force.is_ratio):
            self._curves[force.family] = self._fit(force, fitter)
        self._ends_share = np.zeros(REPLICAS + 1)
        if fitter.form == "default":
            self._ends_share = self._fit_ends(fitter)

    def _fit(self, force: Force, fitter: Fitter) -> Curve:
        borrowed = self._borrow_solver(force)
        own, data = self._solvers[force.family][0], []
        others: dict[SolverSettings | None, str] = {}
        found = [
            (run, term)
            for run in fitter.measurements
            for place, term in enumerate(run.terms)
            if term.force.family == force.family and (place, "mvm") in run.logs
        ]
        slow = SlowMode(found)
        for run, term in found:
            value, biases = run.logs[run.terms.index(term), "mvm"], (INDIRECT,) * run.chain.is_probe
            if (solver := _solver(run, term)) not in self._solvers[force.family]:
                biases += (others.setdefault(solver, f"solver {len(others) + 1}"),)
            if fitter.form == "default":
                # A smaller lattice's looser tolerance must not pass for an effect of its gap.
                value = value - math.log1p(self.tightening(term))
                value = value + slow.error(run, term) * noise(fitter.rng, 1)[0]
                biases += slow.biases(run, term)
            data.append(Datum(term, value, biases))
        if others:
            fitter.notes.append("the solvers differ in the data; the costs are for the last run's")
        is_cg = not force.is_paired or own is None or own.method == "cg"
        expected = slow.priors | dict.fromkeys(others.values(), borrowed or priors.OTHER_SOLVER)
        expected |= priors.CG_BOX if is_cg else priors.BICGSTAB_BOX
        if force.is_paired:  # a multi-shift solve always starts from zero
            has_guessed = any(math.isfinite(datum.term.spacing) for datum in data)
            expected |= priors.GUESS if self.guesses or (others and has_guessed) else {}
            expected |= priors.FREE_FIRST_SOLVE if own or self.guesses else {}
        if fitter.form != "default":  # whose forms have no place for a bias
            data = [datum for datum in data if set(datum.biases) <= {INDIRECT}]
        return fitter.mvm(force, data, expected)

    def _borrow_solver(self, force: Force) -> priors.Prior | None:
        """Give a ratio that the last run lacks the solver of its determinant, if that is another.

        Returns the factor by which the determinant's fit found the earlier solver to differ.
        """
        own = [x.force for x in self._latest.terms if x.force.species == force.species]
        if not force.is_ratio or own[0].is_ratio:
            return None
        fit, solvers = self._curves[own[0].family].fit, self._solvers[own[0].family]
        if "solver 1" not in fit.names or solvers[0] in self._solvers[force.family]:
            return None
        self._solvers[force.family] = solvers
        factor = estimate(fit.parameters[fit.names.index("solver 1")])
        return factor.value, factor.error

    def per_evaluation(self, term: Term, pick: Pick) -> Values:
        """The MVMs of a force."""
        if not term.force.solves:
            return 0.0
        curve = self._curves[term.force.family]
        added = term.tightening * curve(term.alone(), pick) if term.tightening else 0.0
        return curve(term, pick) + added

    def tightening(self, term: Term) -> float:
        """The share of further digits that our solver covers, against the largest lattice run."""
        solver, volume = self._solvers[term.force.family][0], self._scale.theory.volume
        if solver is None or volume is None or not term.force.is_paired:
            return 0.0
        theory = self._scale.theory
        species = theory.fermions[term.force.species or 0]
        matter = Representation(Group.named(theory.group), species.representation)
        volumes = round(volume), round(volume * term.volume)
        before, after = (force_tolerance(solver, each, matter) for each in volumes)
        return math.log(after) / math.log(before) - 1

    def ends(self, terms: list[Term], pick: Pick) -> Values:
        """The MVMs of the heatbaths and the final actions."""
        return self._ends_share[pick] * self._unguessed(terms, pick)

    def total(self, terms: list[Term], pick: Pick) -> Values:
        """The MVMs of a trajectory."""
        forces = sum(x.evaluations * self.per_evaluation(x, pick) for x in terms if x.force.solves)
        return forces + self.ends(terms, pick)

    def _unguessed(self, terms: list[Term], pick: Pick) -> Values:
        return sum(self.per_evaluation(term.alone(), pick) for term in terms)

    def _fit_ends(self, fitter: Fitter) -> np.ndarray:
        shares = []
        for run in fitter.measurements:
            is_alike = all(_solver(run, x) in self._solvers[x.force.family] for x in run.terms)
            if self._curves and is_alike and run.chain.integrator and "mvm" in run.chain.columns:
                ends = run.chain.columns["mvm"] - in_forces(run, "mvm")
                share = np.maximum(ends, 0) / self._unguessed(run.terms, CENTRAL)
                shares.append(Resampler(len(share), fitter.rng).mean(share))
        return pooled(shares, fitter.rng) if shares else np.zeros(REPLICAS + 1)


def in_forces(run: Measurement, suffix: str) -> Values:
    """A trajectory's MVMs or seconds within its forces, with the evaluations that it made."""
    columns, total = run.chain.columns, 0.0
    for term in run.terms:
        evaluations = columns.get(f"{term.force.name}_evaluations", term.evaluations)
        total = total + np.asarray(evaluations) * columns.get(f"{term.force.name}_{suffix}", 0.0)
    return total


def _solver(run: Measurement, term: Term) -> SolverSettings | None:
    settings = run.chain.settings
    if settings is None or not term.force.solves:
        return None
    # A probe's settings name the forces of its run file, which may be split otherwise.
    terms = settings.action.descriptions, run.chain.theory.action.descriptions
    forces = carried(settings.solver.forces, *terms)
    solver = replace(settings.solver, max_iterations=0, forces=forces).for_force(term.force.name)
    if solver.method != "auto":
        return solver
    chosen = run.chain.columns.get(method_column(term.force.name))
    if chosen is None:  # a rational term has no choice, and is counted with the usual method
        return replace(solver, method="bicgstab")
    return replace(solver, method=METHODS[np.bincount(chosen.astype(int)).argmax()])


def _has_guesses(latest: Measurement, runs: list[Measurement]) -> bool:
    if latest.chain.settings:
        return bool(latest.chain.settings.solver.history)
    # A file that does not name its solver can show guesses only by varying the steps.
    unknown = [run for run in runs if run.chain.history is None and run.chain.integrator]
    return _shows_guesses(unknown)


def _shows_guesses(runs: list[Measurement]) -> bool:
    """Whether, at equal masses, smaller steps took clearly fewer MVMs."""
    found: dict[tuple[object, ...], list[tuple[float, float]]] = {}
    for run in runs:
        for place, term in enumerate(run.terms):
            if (place, "mvm") in run.logs:
                key = (term.force.label, term.mass, term.light, term.heavy, term.volume)
                found.setdefault(key, []).append((term.spacing, run.logs[place, "mvm"][0]))
    return any(
        max(rows)[0] > min(rows)[0] and max(rows)[1] - min(rows)[1] > CLEARLY_FEWER
        for rows in found.values()
    )
