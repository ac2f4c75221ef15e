"""A choice of algorithmic parameters, and what it means for each level of the integrator. Serial.

The numbers of a `Point` may be arrays that broadcast, so that one point stands for a whole grid.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from lattice_mpi.hmc import schedule
from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.settings.model import (
    PAPER_ALPHA,
    IntegratorSettings,
    Scheme,
    Settings,
)
from lattice_mpi.tuning.data.chain import Chain, default_levels

Values = Any  # a number, or an array of them

RATIO, HEAVY = "ratio", "determinant"
OMELYAN: Scheme = "omelyan"
SECOND_ORDER = (OMELYAN, "leapfrog")


@dataclass(frozen=True)
class Arrangement:
    """The discrete choices: the terms, the level of each, and each level's scheme."""

    forces: tuple[str, ...]
    levels: tuple[int, ...]
    scheme: tuple[Scheme, ...]

    @property
    def fermion_terms(self) -> int:
        """The ratios and the determinant, which come first."""
        return sum(force[0] == "F" and force[1:].isdigit() for force in self.forces)

    @property
    def masses(self) -> int:
        """The number of Hasenbusch masses."""
        return max(self.fermion_terms - 1, 0)

    @property
    def is_papers(self) -> bool:
        """Whether this is one Hasenbusch mass on three Omelyan levels."""
        return self == Arrangement(("F1", "F2", "FG"), (0, 1, 2), ("omelyan",) * 3)

    def terms(self, level: int) -> list[int]:
        """The places in `forces` of a level's terms."""
        return [term for term, its_level in enumerate(self.levels) if its_level == level]

    def kind(self, level: int) -> str:
        """What a level holds. Levels of one kind share their fits, in whichever arrangement."""
        names = [RATIO] * self.masses + [HEAVY] * bool(self.fermion_terms)
        names += self.forces[self.fermion_terms :]
        return "+".join(names[term] for term in self.terms(level))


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

    kind: str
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

    @property
    def has_solves(self) -> bool:
        """Whether it holds a fermion term."""
        return self.kind.split("+")[0] in (RATIO, HEAVY)

    def alone(self) -> "Level":
        """The level as a probe sees it, with no trajectory around its force to lend solutions."""
        return replace(self, spacing=math.inf, evaluations=math.inf, tightening=0.0)


@dataclass(frozen=True)
class Point:
    """A arrangement with its masses, its steps and its α."""

    arrangement: Arrangement
    mass: float | None
    mu: tuple[Values, ...]
    steps: tuple[Values, ...]
    alpha: tuple[Values, ...]
    tau: float

    @classmethod
    def of(cls, chain: Chain) -> "Point":
        """Where a chain was taken. One without steps gets the paper's integrator at one step."""
        levels = default_levels(chain.forces)
        depth = max(levels) + 1
        integrator = chain.integrator or IntegratorSettings(
            (1,) * depth, (PAPER_ALPHA,) * depth, (OMELYAN,) * depth, levels
        )
        arrangement = Arrangement(chain.forces, integrator.levels, integrator.scheme)
        tau = chain.theory.tau
        return cls(arrangement, chain.mass, chain.mu, integrator.steps, integrator.alpha, tau)

    @classmethod
    def of_settings(cls, settings: Settings) -> "Point":
        """The point of a run file."""
        action, integrator = settings.action, settings.integrator
        arrangement = Arrangement(action.forces, integrator.levels, integrator.scheme)
        return cls(
            arrangement, action.mass, action.mu, integrator.steps, integrator.alpha, integrator.tau
        )

    @property
    def integrator(self) -> IntegratorSettings:
        """The `[integrator]` table of a single point."""
        steps, alpha = tuple(map(int, self.steps)), tuple(map(float, self.alpha))
        return IntegratorSettings(
            steps, alpha, self.arrangement.scheme, self.arrangement.levels, self.tau
        )

    def levels(self, guesses: bool = True, reuse: bool = True) -> list[Level]:
        """The levels, outermost first.

        Parameters
        ----------
        guesses
            Whether solves start from past solutions.
        reuse
            Whether a force is kept while the links rest. The paper and HiRep compute it anew.
        """
        arrangement, levels = self.arrangement, []
        bounds = (0.0, *self.mu, self.mu[-1] if self.mu else 0.0)
        span, products = self.tau, [1]
        for index, (scheme, steps) in enumerate(zip(arrangement.scheme, self.steps, strict=True)):
            step = span / steps
            products.append(products[-1] * steps)
            counts = _count_coefficients(arrangement.scheme, index, reuse)
            evaluations = sum(c * product for c, product in zip(counts, products, strict=True) if c)
            fermions = [
                term for term in arrangement.terms(index) if term < arrangement.fermion_terms
            ]
            levels.append(
                Level(
                    arrangement.kind(index),
                    self.mass or 0.0,
                    bounds[fermions[0]] if fermions else 0.0,
                    bounds[fermions[-1] + 1] if fermions else 0.0,
                    scheme,
                    self.alpha[index] if scheme == "omelyan" else 0.5,
                    step,
                    evaluations,
                    self.tau / (counts[-1] * products[-1]) if guesses else math.inf,
                )
            )
            span = step * _inner_share(scheme)
        return levels


@cache
def _count_coefficients(schemes: tuple[Scheme, ...], level: int, reuse: bool) -> tuple[int, ...]:
    """A level's force evaluations are c₀ + c₁ n + c₂ n m + …; find the c from the real schedule."""
    if not reuse:
        return (0,) * level + (2**level, 2 ** (level + 1))
    depth = len(schemes)
    trials = [
        [2 if index == doubled else 1 for index in range(depth)] for doubled in range(-1, level + 1)
    ]
    counts = [
        schedule.force_evaluations(
            IntegratorSettings(tuple(steps), (PAPER_ALPHA,) * depth, schemes, tuple(range(depth)))
        )[level]
        for steps in trials
    ]
    products = [np.cumprod([1, *steps[: level + 1]]) for steps in trials]
    return tuple(round(c) for c in np.linalg.solve(np.array(products, float), counts))


@cache
def _inner_share(scheme: Scheme) -> float:
    """The share of a step that an inner call covers; if they differ, the mean that h² sees."""
    return math.sqrt(abs(sum(share**3 for share in step_of(scheme).inner)))
