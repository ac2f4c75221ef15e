"""The cost of any point, from the chains that were measured. Serial."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, Scheme
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, Pick
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.common import common_theory
from lattice_mpi.tuning.data.measurement import measure
from lattice_mpi.tuning.data.point import SECOND_ORDER, Arrangement, Point, Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.critical import (
    ChosenCriticalMass,
    assumed_critical_mass,
    choose_critical_mass,
)
from lattice_mpi.tuning.model.energy import CorrelatedEnergy, EnergyModel, PaperEnergy
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.model.gap import Gap
from lattice_mpi.tuning.model.sampling import best_tau, independent_samples
from lattice_mpi.tuning.model.scale import MassScale
from lattice_mpi.tuning.model.seconds import SecondsModel
from lattice_mpi.tuning.model.work import MvmModel
from lattice_mpi.tuning.paper import Values

FAMILIES = ("default", "paper", "rescaled")
COSTS = ("seconds", "mvm")
STABILITY_MARGIN = 0.02  # the acceptance that a larger box's uncertain gap may cost
BLOW_UP_RATE = 0.01  # a run is unstable if more of its ΔH are not finite
BLOW_UP_MARGIN = 0.5  # of that run's outermost variance, which is a sixth off its step size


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
    theory
        Theirs, on the largest of their lattices.
    mass, quark_masses, extents, tau
        What it predicts for: the tuned species' mass, every species', the lattice, and the τ that
        is best on the evidence of `independent_samples`.
    masses
        The tuned species' in the chains.
    warnings, notes
        What limits the predictions, and what was chosen on the way.
    """

    def __init__(self, chains: list[Chain], question: Question) -> None:
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.question, self.family = question, question.family
        self.theory = common_theory(chains)
        if question.extents and not self.theory.extents:
            raise InputError("--extents: the data have no column extents to scale from")
        self.extents = question.extents or self.theory.extents
        self.volume_ratio = self.theory.volume_ratio(self.extents)
        chains = chains if self.family == "default" else self._papers_set_up(chains)
        self.masses = sorted({chain.mass for chain in chains if chain.mass is not None})
        self.mass = self._choose_mass()
        asked = self.theory.with_species(mass=self.mass)
        self.quark_masses = tuple(species.mass for species in asked.fermions)
        self.critical = self._choose_critical_mass(chains)
        self.scale = self._fit_scale(chains)

        rng = np.random.default_rng(0)  # the same data always give the same errors
        self.runs = [measure(chain, self._terms_as_run(chain), rng) for chain in chains]
        fitter = Fitter(self.runs, self.family, self.scale, rng)
        self.energy: EnergyModel = (
            CorrelatedEnergy(fitter) if self.family == "default" else PaperEnergy(fitter)
        )
        self.mvm = MvmModel(fitter)
        self.seconds = SecondsModel(self.runs, self.mvm, rng)
        self.cost = self._choose_cost()
        self.independent_samples = independent_samples(chains, self.theory, self.mass, self.cost)
        self.tau = best_tau(self.independent_samples, self.theory.tau, self.notes)
        self.curves = fitter.curves
        self.fits = {name: (curve.form, curve.fit) for name, curve in self.curves.items()}
        self.notes += fitter.notes
        for place, gap in enumerate(self.scale.gaps):
            if gap.is_measured:
                self.fits[f"gap of species {place + 1}"] = ("mass and box", gap.fit)
        if isinstance(self.energy, CorrelatedEnergy) and self.energy.higher_orders:
            self.fits["higher orders"] = ("h⁸", self.energy.higher_orders)
        if not question.extents and any(run.terms[0].volume != 1 for run in self.runs):
            self.notes.append("tuning for the largest lattice of the data; see --extents")

    def _fit_scale(self, chains: list[Chain]) -> MassScale:
        """Fit each species' gap. It stands in for a critical mass that is not known."""
        theory, rng, gaps, critical_masses = self.theory, np.random.default_rng(1), [], []
        for place, mass in enumerate(self.quark_masses):
            critical = self.critical if place == theory.tuned else None
            gaps.append(Gap(chains, theory, place, critical.known if critical else None, rng))
            lightest = min(mass, *(chain.theory.fermions[place].mass for chain in chains))
            if critical is None or critical.known is None:
                critical = assumed_critical_mass(lightest, gaps[-1])
            if place == theory.tuned:
                self.critical = critical
            critical_masses.append(critical.mass.value)
        sea_mass = float(np.mean([chain.mass or 0.0 for chain in chains]))
        return MassScale(theory, tuple(critical_masses), tuple(gaps), sea_mass)

    def _terms_as_run(self, chain: Chain) -> list[Term]:
        terms = Point.of(chain).terms(guesses=chain.history != 0 and chain.integrator is not None)
        if chain.is_probe:  # which makes no trajectories, whatever τ its run file has
            terms = [replace(term.alone(), tau=self.theory.tau) for term in terms]
        return self._on_lattice(terms, self.theory.volume_ratio(chain.theory.extents), CENTRAL)

    def _on_lattice(self, terms: list[Term], volume: float, pick: Pick) -> list[Term]:
        placed = [replace(term, volume=volume) for term in terms]
        for index, term in enumerate(placed):
            if term.force.solves:
                softening = self.scale.gap_of(term).softening(term.mass, volume, pick)
                placed[index] = replace(term, softening=softening)
        return placed

    def terms(self, point: Point, pick: Pick = CENTRAL) -> list[Term]:
        """A point's terms, for the lattice, the solver and the code that the question is about."""
        terms = point.terms(self.mvm.guesses, self.question.reuse)
        return self._tightened(self._on_lattice(terms, self.volume_ratio, pick))

    def _tightened(self, terms: list[Term]) -> list[Term]:
        if self.family != "default" or not self.question.reuse or terms[0].volume == 1:
            return terms
        return [replace(term, tightening=self.mvm.tightening(term)) for term in terms]

    def predict(self, point: Point, pick: Pick = CENTRAL) -> Prediction:
        """The prediction on the volume asked for. Only a single point can pick every replica."""
        return self._predict(self.terms(point, pick), pick)

    def predict_work(self, point: Point) -> Values:
        """The seconds or MVMs of a trajectory."""
        return self._work(self.terms(point), CENTRAL)

    def predict_mvm(self, point: Point) -> Values:
        """The MVMs of a trajectory, with every replica, whichever cost was asked for."""
        return self.mvm.total(self.terms(point, EVERY), EVERY)

    def predict_chain(self, chain: Chain) -> Prediction:
        """The prediction for a run as it was made, on its own volume, with every replica."""
        terms = Point.of(chain).terms(self.mvm.guesses and chain.history != 0)
        terms = self._on_lattice(terms, self.theory.volume_ratio(chain.theory.extents), EVERY)
        return self._predict(self._tightened(terms), EVERY)

    def _predict(self, terms: list[Term], pick: Pick) -> Prediction:
        return Prediction(self.variance(terms, pick), self._work(terms, pick))

    def variance(self, terms: list[Term], pick: Pick = CENTRAL) -> Values:
        """Var(ΔH) from some terms."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmin(self.energy.variance(terms, pick), 1e12)

    def _work(self, terms: list[Term], pick: Pick) -> Values:
        return (self.mvm if self.cost == "mvm" else self.seconds).total(terms, pick)

    def is_stable(self, point: Point) -> Values:
        """Whether it stays clear of runs that blew up, and survives a larger box's lower gap."""
        blown = [self._outer_variance(run.terms) for run in self.runs if _blew_up(run.chain)]
        clear = True
        if blown:
            clear = self._outer_variance(self.terms(point)) < BLOW_UP_MARGIN * min(blown)
        if self.volume_ratio <= 1 or not isinstance(self.energy, CorrelatedEnergy):
            return clear
        terms = self.terms(point)
        return clear & (self.energy.stiff_loss(terms, self.variance(terms)) <= STABILITY_MARGIN)

    def _outer_variance(self, terms: list[Term]) -> Values:
        """The outermost level's part of Var(ΔH). It has the lightest mass, and fails first."""
        return self.variance([term for term in terms if term.level == 0])

    def mean_square(self, term: Term) -> Values:
        """A term's ⟨|F|²⟩, which only the default family fits."""
        assert isinstance(self.energy, CorrelatedEnergy)
        return self.energy.mean_square(term)

    def covers(self, arrangement: Arrangement) -> bool:
        """Whether the data hold this arrangement's forces and schemes."""
        if self.family != "default":
            return arrangement.is_papers
        labels = {term.force.label for run in self.runs for term in run.terms}
        if self.cost == "seconds" and not all(map(self.seconds.knows, arrangement.forces)):
            return False
        has_forces = all(force.label in labels for force in arrangement.forces)
        return has_forces and set(arrangement.scheme) <= self.schemes

    @cached_property
    def schemes(self) -> set[Scheme]:
        """Those that it can predict: of second order, or run with their ΔH."""
        runs = [run for run in self.runs if run.log_total is not None]
        return {*SECOND_ORDER, *(term.scheme for run in runs for term in run.terms)}

    @property
    def can_share_levels(self) -> bool:
        """Whether the forces' products were measured, which sharing a level adds to δH."""
        return isinstance(self.energy, CorrelatedEnergy) and self.energy.correlations.has_products

    def can_vary_alpha(self, forces: Iterable[Force]) -> bool:
        """Whether the brackets that α trades against |F|² were measured for a level's forces."""
        energy = self.energy
        return isinstance(energy, CorrelatedEnergy) and all(map(energy.knows_brackets, forces))

    def _papers_set_up(self, chains: list[Chain]) -> list[Chain]:
        kept = [c for c in chains if len(c.mu) == 1 and len(c.forces) == 3 and c.has_own_levels]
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
        if asked == "mvm" or any(self.seconds.knows(run.terms[0].force) for run in self.runs):
            return asked or "seconds"
        if asked == "seconds" or self.mass is None:
            raise InputError("a cost in seconds needs each force's _seconds column")
        self.warnings.append(
            "without each force's _seconds column the cost is in MVMs, and k cannot be optimised"
        )
        return "mvm"


def _blew_up(chain: Chain) -> bool:
    delta_h = chain.columns.get("delta_h", np.zeros(1))
    return chain.integrator is not None and bool(np.isinf(delta_h).mean() > BLOW_UP_RATE)
