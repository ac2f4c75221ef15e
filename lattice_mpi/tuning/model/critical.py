"""The critical mass that a model works with, and where it comes from. Serial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from lattice_mpi.analysis.critical import critical_mass as where_pcac_vanishes
from lattice_mpi.errors import InputError
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.theory.species import Species
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory


@dataclass(frozen=True)
class ChosenCriticalMass:
    """The value, its origin, and what a user must be told of it."""

    mass: Estimate
    source: Literal["given", "measured", "paper", "assumed"]
    warnings: list[str] = field(default_factory=list)

    @property
    def known(self) -> float | None:
        """The value, unless it is only assumed."""
        return None if self.source == "assumed" else self.mass.value


def choose_critical_mass(
    theory: Theory, given: float | None, lightest: float, chains: Sequence[Chain] = ()
) -> ChosenCriticalMass:
    """The first that exists: the one given, the chains' own, the paper's, or none, which leaves
    it to the fit of the gap.

    An InputError unless the mass `lightest` lies above the one given, or the paper's.
    """
    if given is not None:
        if lightest <= given:
            raise InputError(f"--critical-mass: {given} is not below the mass {lightest}")
        return ChosenCriticalMass(Estimate(given, math.nan), "given")
    if measured := _measured(chains, theory.tuned):
        if lightest <= measured.mass.value:
            raise InputError(
                f"the mass {lightest} is not above the critical mass of these runs, "
                f"{measured.mass}; --critical-mass gives another"
            )
        return measured
    if _is_papers(theory):
        if lightest <= paper.CRITICAL_MASS.value:
            raise InputError(
                f"the mass {lightest} is not above this theory's critical mass, "
                f"{paper.CRITICAL_MASS.value}; --critical-mass gives another"
            )
        return ChosenCriticalMass(paper.CRITICAL_MASS, "paper")
    return ChosenCriticalMass(Estimate.unknown(), "assumed")


def _measured(chains: Sequence[Chain], species: int) -> ChosenCriticalMass | None:
    runs = list({chain.source: chain for chain in chains if chain.pcac}.values())
    found = where_pcac_vanishes([x.mass or 0.0 for x in runs], [x.pcac[species] for x in runs])
    return ChosenCriticalMass(found.mass, "measured", found.warnings) if found else None


def _is_papers(theory: Theory) -> bool:
    """Any other term, or any change to the Dirac operator, moves the critical mass."""
    plain = [replace(x, mass=0.0, mu=(), hasenbusch="mass") for x in theory.fermions]
    physics = (theory.group, theory.beta, theory.c1, theory.terms + theory.further, plain)
    return physics == (paper.GROUP, paper.BETA, 0.0, (), [Species(0.0)])
