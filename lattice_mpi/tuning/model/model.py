"""The cost of any point, from the chains that were measured. Serial."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents
from lattice_mpi.statistics.fits import SIGNIFICANCE
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, Pick
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.common import common_theory
from lattice_mpi.tuning.data.measurement import measure
from lattice_mpi.tuning.data.point import SECOND_ORDER, Arrangement, Level, LevelKind, Point
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.model.critical import ChosenCriticalMass, choose_critical_mass
from lattice_mpi.tuning.model.energy import CorrelatedEnergy, EnergyModel, PaperEnergy
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.model.scale import MassScale
from lattice_mpi.tuning.model.work import MvmModel, SecondsModel
from lattice_mpi.tuning.paper import Values

FAMILIES = ("default", "paper", "rescaled")
COSTS = ("seconds", "mvm")
STABILITY_MARGIN = 0.02  # the acceptance that a larger box's lower eigenvalues may cost
BLOW_UP_RATE = 0.01  # a run is unstable if more of its ΔH are not finite
BLOW_UP_MARGIN = 0.5  # of that run's strain, which is a sixth off its step size


@dataclass(frozen=True)
class Question:
    """What a model is asked to predict. None takes the value from the data."""

    family: str = "default"
    cost: str | None = None
    mass: float | None = None
    critical_mass: float | None = None
    extents: Extents | None = None
    reuse: bool = True  # False counts force evaluations as HiRep does

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise InputError(f"--model: must be one of {', '.join(FAMILIES)}")
        if self.cost not in (None, *COSTS):
            raise InputError(f"--cost: must be {' or '.join(COSTS)}")
        for flag, mass in (("--mass", self.mass), ("--critical-mass", self.critical_mass)):
            if mass is not None and not abs(mass) < 100:
                raise InputError(f"{flag}: {mass} is out of range")


@dataclass(frozen=True)
class Prediction:
    """A point's Var(ΔH), and the seconds or MVMs of one of its trajectories."""

    var_delta_h: Values
    work: Values

    @property
    def acceptance(self) -> Values:
        """The acceptance rate."""
        return paper.acceptance(self.var_delta_h)

    @property
    def cost(self) -> Values:
        """The work for each accepted trajectory."""
        return paper.cost(self.work, self.acceptance)


class Model:
    """The fits to some chains.

    Attributes
    ----------
    warnings, notes
        What limits the predictions, and what was chosen on the way.
    """

    def __init__(self, chains: list[Chain], question: Question) -> None:
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.question, self.family = question, question.family
        self.theory = common_theory(chains)
        self.extents = question.extents or self.theory.extents
        self.volume_ratio = _volume_ratio(self.theory, question.extents)
        chains = chains if self.family == "default" else self._papers_set_up(chains)
        self.masses = sorted({chain.mass for chain in chains if chain.mass is not None})
        self.mass = self._choose_mass()
        self.critical = self._choose_critical_mass(chains)
        self.scale = MassScale(
            self.theory,
            self.critical.mass.value if self.critical else 0.0,
            float(np.mean([chain.mass or 0.0 for chain in chains])),
        )

        rng = np.random.default_rng(0)  # the same data always give the same errors
        self.runs = [measure(chain, rng) for chain in chains]
        fitter = Fitter(self.runs, self.family, self.scale, rng)
        self.energy: EnergyModel = (
            CorrelatedEnergy(fitter) if self.family == "default" else PaperEnergy(fitter)
        )
        self.mvm = MvmModel(fitter)
        self.seconds = SecondsModel(self.mvm, rng)
        self.cost = self._choose_cost()
        self.curves = fitter.curves
        self.fits = {name: (curve.form, curve.fit) for name, curve in self.curves.items()}
        self.notes += fitter.notes
        self._review()

    def levels(self, point: Point) -> list[Level]:
        """A point's levels, for the solver and the code that the question is about."""
        return point.levels(self.mvm.guesses, self.question.reuse)

    def predict(self, point: Point, pick: Pick = CENTRAL) -> Prediction:
        """The prediction on the volume asked for. Only a single point can pick every replica."""
        return self._predict(self.levels(point), self.volume_ratio, pick)

    def is_stable(self, point: Point) -> Values:
        """Whether it stays clear of runs that blew up, and survives a larger box's eigenvalues."""
        levels, ratio = self.levels(point), self.volume_ratio
        blown = [self._strain(run.levels) for run in self.runs if _blew_up(run.chain)]
        clear = self._strain(levels) < BLOW_UP_MARGIN * min(blown) if blown else True
        if ratio <= 1:
            return clear
        softer = [replace(x, softening=self.scale.softening(x, ratio)) for x in levels]
        plain, stiff = (paper.acceptance(self._variance(x, ratio)) for x in (levels, softer))
        return clear & (plain - stiff <= STABILITY_MARGIN)

    def _strain(self, levels: list[Level]) -> Values:
        """The outermost level's part of Var(ΔH). It has the lightest mass, and fails first."""
        return self._variance(levels[:1], 1.0)

    def mean_square(self, level: Level) -> Values:
        """A level's ⟨|F|²⟩, which only the default family fits."""
        assert isinstance(self.energy, CorrelatedEnergy)
        return self.energy.mean_square(level)

    def predict_work(self, point: Point) -> Values:
        """The seconds or MVMs of a trajectory, also for a scheme that was never run."""
        return self._work(self.levels(point), self.volume_ratio, CENTRAL)

    def predict_mvm(self, point: Point) -> Values:
        """The MVMs of a trajectory, with every replica, whichever cost was asked for."""
        return self.mvm.total(self._tightened(self.levels(point), self.volume_ratio), EVERY)

    def predict_chain(self, chain: Chain) -> Prediction:
        """The prediction for a run as it was made, on its own volume, with every replica."""
        levels = Point.of(chain).levels(self.mvm.guesses and chain.history != 0)
        ratio = _volume_ratio(self.theory, chain.theory.extents) if self.theory.extents else 1.0
        return self._predict(levels, ratio, EVERY)

    def _predict(self, levels: list[Level], volume_ratio: float, pick: Pick) -> Prediction:
        variance = self._variance(levels, volume_ratio, pick)
        return Prediction(variance, self._work(levels, volume_ratio, pick))

    def _variance(self, levels: list[Level], volume_ratio: float, pick: Pick = CENTRAL) -> Values:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmin(volume_ratio * self.energy.variance(levels, pick), 1e12)

    def _work(self, levels: list[Level], volume_ratio: float, pick: Pick) -> Values:
        levels = self._tightened(levels, volume_ratio)
        if self.cost == "mvm":
            return self.mvm.total(levels, pick)
        return volume_ratio * self.seconds.total(levels, pick)

    def _tightened(self, levels: list[Level], volume_ratio: float) -> list[Level]:
        if self.family != "default" or not self.question.reuse:
            return levels
        return [replace(x, tightening=self.mvm.tightening(volume_ratio)) for x in levels]

    def covers(self, arrangement: Arrangement) -> bool:
        """Whether the data can predict this arrangement."""
        if self.family != "default":
            return arrangement.is_papers
        kinds = {level.kind for run in self.runs for level in run.levels}
        schemes = {x.scheme for run in self.runs if run.log_total is not None for x in run.levels}
        work = self.mvm if self.cost == "mvm" else self.seconds
        has_forces = all(kind in kinds and work.knows(kind) for kind in arrangement.kinds)
        return has_forces and set(arrangement.scheme) <= {*SECOND_ORDER, *schemes}

    def can_vary_alpha(self, kind: LevelKind) -> bool:
        """Whether the brackets that α trades against |F|² were measured on this kind of level."""
        return isinstance(self.energy, CorrelatedEnergy) and self.energy.knows_brackets(kind)

    def _papers_set_up(self, chains: list[Chain]) -> list[Chain]:
        kept = [c for c in chains if len(c.mu) == 1 and len(c.forces) == 3 and _own_levels(c)]
        if not kept:
            raise InputError(
                f"--model {self.family} needs one Hasenbusch mass and a level for each force; "
                "use the default model"
            )
        if len(kept) < len(chains):
            self.notes.append(f"{len(chains) - len(kept)} runs lack the paper's three levels")
        return kept

    def _choose_mass(self) -> float | None:
        mass = self.question.mass
        if mass is None:
            if len(self.masses) > 1:
                self.notes.append(f"tuning for the lightest mass of {self.masses}; see --mass")
            return self.masses[0] if self.masses else None
        if not self.masses:
            raise InputError("--mass: the data are of pure gauge theory")
        if mass not in self.masses and self.family == "rescaled":
            raise InputError(f"--mass: the rescaled data exist only at the masses {self.masses}")
        if mass not in self.masses and self.family == "paper" and len(self.masses) == 1:
            raise InputError("--mass: too few masses; the paper's global fits need two or more")
        return mass

    def _choose_critical_mass(self, chains: list[Chain]) -> ChosenCriticalMass | None:
        if self.mass is None:
            return None
        lightest, given = min(self.mass, *self.masses), self.question.critical_mass
        critical = choose_critical_mass(self.theory, given, lightest, chains)
        if critical.known is None and self.family == "paper":
            raise InputError("--model paper needs --critical-mass, which its fit forms contain")
        return critical

    def _choose_cost(self) -> str:
        asked = self.question.cost
        if asked == "mvm" and self.mass is None:
            raise InputError("--cost mvm: pure gauge theory has no MVMs; use --cost seconds")
        if asked == "mvm" or any(self.seconds.knows(run.levels[0].kind) for run in self.runs):
            return asked or "seconds"
        if asked == "seconds" or self.mass is None:
            raise InputError("a cost in seconds needs each force's _seconds column")
        self.warnings.append(
            "without each force's _seconds column the cost is in MVMs, and k cannot be optimised"
        )
        return "mvm"

    def _review(self) -> None:
        """Say what the data could not give, and which fits are poor."""
        chains = [run.chain for run in self.runs]
        if len(self.theory.fermions) > 1:
            self.notes.append(
                f"the masses are those of species {self.theory.tuned + 1}; see --species"
            )
        if self.critical and self.family != "rescaled":
            self.warnings += self.critical.warnings
        if isinstance(self.energy, CorrelatedEnergy):
            if not any(chain.has("start", "end") for chain in chains):
                self.warnings.append(
                    "without trajectories' _start and _end columns the correlations are unknown, "
                    "and Var(ΔH) may be too large by a factor of 2"
                )
            if all(chain.is_probe for chain in chains):
                self.warnings.append(
                    "a probe cannot measure the higher orders, so their size is assumed from "
                    "SU(2); add a short run near the steps that you mean to use"
                )
            elif self.energy.higher_orders is None:
                self.warnings.append(
                    "without trajectories' delta_h and steps the higher orders are left out, and "
                    "the prediction is too hopeful at large steps"
                )
            else:
                self.fits["higher orders"] = ("h⁸", self.energy.higher_orders)
        for name, (form, fit) in self.fits.items():
            if (
                fit.p_value < (SIGNIFICANCE if self.family != "default" else 1e-3)
                and not fit.scatter
            ):
                self.warnings.append(
                    f"{name}: the {form} fit fails its χ² test "
                    f"(χ² = {fit.chi2:.1f} for {fit.dof:.0f} degrees of freedom)"
                )
        shared = [chain for chain in chains if not _own_levels(chain)]
        if shared and not any(chain.settings and chain.settings.run.brackets for chain in shared):
            self.warnings.append(
                "forces that share a level add their product to δH; set run.brackets to measure it"
            )
        workers = {
            (int(chain.columns["ranks"][-1]), int(chain.columns["threads"][-1]))
            for chain in chains
            if "ranks" in chain.columns
        }
        if self.cost == "seconds" and len(workers) > 1:
            self.warnings.append("the runs differ in ranks or threads; their seconds are averaged")


def _blew_up(chain: Chain) -> bool:
    delta_h = chain.columns.get("delta_h", np.zeros(1))
    return chain.integrator is not None and bool(np.isinf(delta_h).mean() > BLOW_UP_RATE)


def _own_levels(chain: Chain) -> bool:
    return chain.integrator is None or len(chain.integrator.steps) == len(chain.forces)


def _volume_ratio(theory: Theory, extents: Extents | None) -> float:
    if extents is None:
        return 1.0
    if theory.extents is None:
        raise InputError("--extents: the data have no column extents to scale from")
    return math.prod(extents) / math.prod(theory.extents)
