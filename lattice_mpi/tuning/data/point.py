"""A choice of algorithmic parameters, and what it means for each level of the integrator. Serial.

The numbers of a `Point` may be arrays that broadcast, so that one point stands for a whole grid.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from lattice_mpi.hmc import schedule
from lattice_mpi.settings.model import PAPER_ALPHA, IntegratorSettings, Scheme, Settings
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Force, Theory
from lattice_mpi.tuning.paper import Values

OMELYAN: Scheme = "omelyan"
SECOND_ORDER = (OMELYAN, "leapfrog")


@dataclass(frozen=True)
class LevelKind:
    """What a level holds. Levels of one kind share their fits, in whichever arrangement.

    Attributes
    ----------
    terms, solving, tuned, ratios
        The number of its terms, of those that solve, of those that depend on the tuned masses, and
        of the ratios among these.
    """

    name: str
    terms: int
    solving: int
    tuned: int
    ratios: int

    @classmethod
    def of(cls, forces: list[Force]) -> "LevelKind":
        """The kind of a level with these forces."""
        return cls(
            "+".join(force.label for force in forces),
            terms=len(forces),
            solving=sum(force.solves for force in forces),
            tuned=sum(force.tuned for force in forces),
            ratios=sum(force.is_ratio for force in forces),
        )

    def __str__(self) -> str:
        return self.name

    @property
    def is_ratio(self) -> bool:
        """Whether its only solves are those of one tuned ratio."""
        return self.solving == self.ratios == 1

    @property
    def is_determinant(self) -> bool:
        """Whether its only solves are those of the tuned determinant."""
        return self.solving == self.tuned == 1 and not self.ratios


@dataclass(frozen=True)
class Arrangement:
    """The discrete choices: the terms, the level of each, and each level's scheme."""

    forces: tuple[Force, ...]
    levels: tuple[int, ...]
    scheme: tuple[Scheme, ...]

    @classmethod
    def usual(cls, forces: tuple[Force, ...]) -> "Arrangement":
        """Omelyan levels for each tuned ratio, for all other fermion terms, and for the rest."""
        ratios = [force for force in forces if force.is_ratio]
        inner = len(ratios) + any(force.has_fermions for force in forces)
        levels = [
            ratios.index(force) if force.is_ratio else inner - force.has_fermions
            for force in forces
        ]
        return cls(forces, tuple(levels), (OMELYAN,) * (inner + 1))

    @property
    def masses(self) -> int:
        """The number of Hasenbusch masses in the tuned species."""
        return sum(force.is_ratio for force in self.forces)

    @property
    def is_papers(self) -> bool:
        """Whether this is one Hasenbusch mass on three Omelyan levels, and nothing else."""
        return self.masses == 1 and len(self.forces) == 3 and self == self.usual(self.forces)

    @cached_property
    def kinds(self) -> tuple[LevelKind, ...]:
        """What each level holds."""
        return tuple(LevelKind.of(self.on(level)) for level in range(len(self.scheme)))

    def on(self, level: int) -> list[Force]:
        """The forces of a level."""
        return [force for force, own in zip(self.forces, self.levels, strict=True) if own == level]


@dataclass(frozen=True)
class Level:
    """One level at one point.

    Attributes
    ----------
    light, heavy
        The least and the largest Hasenbusch mass in its terms; 0 stands for the quark itself.
    step
        The step size h.
    spacing
        The time between force evaluations; infinite where solves start from zero.
    tightening
        What a tighter tolerance adds to an evaluation, as a share of one from zero.
    softening
        The factor by which the lowest eigenvalue is taken to lie below the measured box's.
    """

    kind: LevelKind
    mass: float
    light: Values
    heavy: Values
    scheme: Scheme
    alpha: Values
    step: Values
    evaluations: Values
    spacing: Values
    tightening: float = 0.0
    softening: Values = 1.0

    def alone(self) -> "Level":
        """The level as a probe sees it, with no trajectory around its force to lend solutions."""
        return replace(self, spacing=math.inf, evaluations=math.inf, tightening=0.0)


@dataclass(frozen=True)
class Point:
    """An arrangement with the tuned species' masses, its steps and its α."""

    arrangement: Arrangement
    mass: float | None
    mu: tuple[Values, ...]
    steps: tuple[Values, ...]
    alpha: tuple[Values, ...]
    tau: float

    @classmethod
    def of(cls, chain: Chain) -> "Point":
        """Where a chain was taken. One without steps gets the usual arrangement at one step."""
        return cls._at(chain.theory, chain.integrator)

    @classmethod
    def of_settings(cls, settings: Settings, tuned: int) -> "Point":
        """The point of a run file, with this species as the tuned one."""
        return cls._at(Theory.of(settings, tuned), settings.integrator)

    @classmethod
    def _at(cls, theory: Theory, integrator: IntegratorSettings | None) -> "Point":
        mass, mu = (theory.species.mass, theory.species.mu) if theory.species else (None, ())
        if integrator is None:
            usual = Arrangement.usual(theory.forces())
            depth = len(usual.scheme)
            return cls(usual, mass, mu, (1,) * depth, (PAPER_ALPHA,) * depth, theory.tau)
        arrangement = Arrangement(theory.forces(), integrator.levels, integrator.scheme)
        return cls(arrangement, mass, mu, integrator.steps, integrator.alpha, theory.tau)

    @property
    def integrator(self) -> IntegratorSettings:
        """The `[integrator]` table of a single point."""
        steps, alpha = tuple(map(int, self.steps)), tuple(map(float, self.alpha))
        scheme, levels = self.arrangement.scheme, self.arrangement.levels
        return IntegratorSettings(steps, alpha, scheme, levels, self.tau)

    def levels(self, guesses: bool = True, reuse: bool = True) -> list[Level]:
        """The levels, outermost first.

        Parameters
        ----------
        guesses
            Whether solves start from past solutions.
        reuse
            Whether a force is kept while the links rest. The paper and HiRep compute it anew.
        """
        schemes, levels = self.arrangement.scheme, []
        sizes = schedule.step_sizes(schemes, self.steps, self.tau)
        counts = schedule.level_evaluations(schemes, self.steps)
        for index, (scheme, count) in enumerate(zip(schemes, counts, strict=True)):
            light, heavy = self._mass_range(index)
            levels.append(
                Level(
                    self.arrangement.kinds[index],
                    self.mass or 0.0,
                    light,
                    heavy,
                    scheme,
                    self.alpha[index] if scheme == OMELYAN else 0.5,
                    sizes[index],
                    count if reuse else paper.force_evaluations(self.steps[: index + 1]),
                    self.tau / (count - 1) if guesses else math.inf,
                )
            )
        return levels

    def _mass_range(self, level: int) -> tuple[Values, Values]:
        """The tuned terms run from 0 to μ₁, from μ₁ to μ₂, …, and the last stays at its μ."""
        bounds = (0.0, *self.mu, self.mu[-1] if self.mu else 0.0)
        tuned = [force for force in self.arrangement.forces if force.tuned]
        places = [tuned.index(force) for force in self.arrangement.on(level) if force.tuned]
        return (bounds[places[0]], bounds[places[-1] + 1]) if places else (0.0, 0.0)
