"""The physics behind some data, and its forces as the tuner sees them. Serial."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, Settings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import DETERMINANT, RATIO, Parameters

Masses = tuple[float, ...]


@dataclass(frozen=True)
class Force:
    """One term.

    Attributes
    ----------
    name
        The prefix of its columns, which may change with the number of Hasenbusch masses.
    label
        What it is, which does not. The tuned ratios share a label, and so their fits.
    tuned
        Whether it depends on the Hasenbusch masses that are being tuned.
    """

    name: str
    label: str
    has_fermions: bool = False
    solves: bool = False
    tuned: bool = False

    @property
    def is_ratio(self) -> bool:
        """Whether it is a ratio of the tuned species."""
        return self.tuned and self.label == RATIO


@dataclass(frozen=True)
class Theory:
    """An action on a lattice. None stands for what a file does not say.

    Attributes
    ----------
    terms
        The user's own. A CSV file gives their names alone.
    tuned
        The place in `fermions` of the species whose masses may differ within one fit.
    """

    extents: Extents | None = None
    group: str = "SU2"
    beta: float | None = None
    c1: float = 0.0
    fermions: tuple[Species, ...] = ()
    time_boundary: Any = "antiperiodic"
    even_odd: bool = True
    tau: float = 1.0
    terms: tuple[tuple[str, Parameters], ...] = ()
    tuned: int = 0

    @classmethod
    def of(cls, settings: Settings, tuned: int = 0) -> "Theory":
        """The theory of a run file."""
        action = settings.action
        return cls(
            extents=settings.lattice.extents,
            group=settings.lattice.group,
            beta=action.beta,
            c1=action.c1,
            fermions=action.fermions,
            time_boundary=action.time_boundary,
            even_odd=action.even_odd,
            tau=settings.integrator.tau,
            terms=action.terms,
            tuned=tuned,
        )

    @property
    def action(self) -> Action:
        """The action; with β = 0 if that is not known."""
        beta = self.beta or 0.0
        return Action(beta, self.fermions, self.c1, self.even_odd, self.time_boundary, self.terms)

    @property
    def species(self) -> Species | None:
        """The tuned species; None in pure gauge theory."""
        return self.fermions[self.tuned] if self.fermions else None

    def with_species(self, **changes: Any) -> "Theory":
        """The theory with other values in the tuned species."""
        fermions = [
            replace(species, **changes) if place == self.tuned else species
            for place, species in enumerate(self.fermions)
        ]
        return replace(self, fermions=tuple(fermions))

    def forces(self, masses: int | None = None) -> tuple[Force, ...]:
        """The terms; if `masses` is given, with so many Hasenbusch masses in the tuned species."""
        theory = self if masses is None else self.with_species(mu=tuple(range(1, masses + 1)))
        found, seen = [], Counter[str]()
        for term in theory.action.descriptions:
            tuned = term.species == self.tuned and term.kind in (RATIO, DETERMINANT)
            label = term.name if term.species is None else term.kind
            if term.species not in (None, self.tuned):
                label += f" of species {(term.species or 0) + 1}"
            seen[label] += 1
            if seen[label] > 1 and not tuned:
                label += f" (part {seen[label]})"
            found.append(Force(term.name, label, term.species is not None, term.solves, tuned))
        return tuple(found)


def species_place(number: int | None, fermions: tuple[Species, ...]) -> int:
    """The place in `fermions` of the species that `--species` counts from 1, or of the default."""
    if number is None:
        return first_with_pairs(fermions)
    if not 1 <= number <= len(fermions):
        raise InputError(f"--species: there are {len(fermions)} species, counted from 1")
    return number - 1


def first_with_pairs(fermions: tuple[Species, ...]) -> int:
    """The species that is tuned by default: the first that can have Hasenbusch masses."""
    return next((place for place, species in enumerate(fermions) if species.pairs), 0)
