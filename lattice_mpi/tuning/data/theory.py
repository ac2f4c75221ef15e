"""The physics behind some data, and its forces as the tuner sees them. Serial."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, Settings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.boundary import USUAL_BOUNDARY, TimeBoundary
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation, RepresentationName
from lattice_mpi.theory.species import HasenbuschKind, Species
from lattice_mpi.theory.terms import DETERMINANT, RATIO, RATIONAL, Parameters, TermDescription

Masses = tuple[float, ...]

TWISTED = "twisted"


@dataclass(frozen=True)
class Splitting:
    """How a species' determinant is cut into terms. It leaves the ensemble as it is."""

    masses: int = 0
    hasenbusch: HasenbuschKind = "mass"
    poles: tuple[int, ...] = ()  # `rational.split`

    @classmethod
    def of(cls, species: Species) -> "Splitting":
        """That of a species. Without a Hasenbusch mass, its kind means nothing."""
        kind = species.hasenbusch if species.mu else "mass"
        return cls(len(species.mu), kind, species.rational.split)

    def applied(self, species: Species, mu: Sequence[float]) -> Species:
        """The species with this splitting, at these Hasenbusch masses."""
        rational = replace(species.rational, split=self.poles)
        return replace(species, mu=tuple(mu), hasenbusch=self.hasenbusch, rational=rational)


@dataclass(frozen=True)
class Force:
    """One term of the action.

    Attributes
    ----------
    name
        The prefix of its columns, which may change with the splitting.
    family
        What it is, which does not. The forces of a family share their fits.
    variant
        Its kind of mass or its share of the poles; each variant has a shape of its own in a fit.
    kind, species, solves
        As in its `TermDescription`.
    light, heavy
        The places of its Hasenbusch masses among its species'. No `light` means the quark itself,
        and the heaviest determinant has its one mass in both.
    """

    name: str
    family: str
    kind: str
    variant: str = ""
    species: int | None = None
    solves: bool = False
    light: int | None = None
    heavy: int | None = None

    @property
    def label(self) -> str:
        """The family and the variant."""
        return f"{self.family} ({self.variant})" if self.variant else self.family

    @property
    def is_ratio(self) -> bool:
        """Whether it is a ratio of two determinants."""
        return self.kind == RATIO

    @property
    def is_paired(self) -> bool:
        """Whether it belongs to pairs of flavours, and so depends on their Hasenbusch masses."""
        return self.kind in (RATIO, DETERMINANT)

    @property
    def is_twisted(self) -> bool:
        """Whether its Hasenbusch masses are twisted ones."""
        return self.variant == TWISTED


@dataclass(frozen=True)
class Theory:
    """An action on a lattice. None stands for what a file does not say.

    Attributes
    ----------
    terms
        The user's own. A CSV file gives their names alone.
    further
        The action's `further_fields`.
    tuned
        The place in `fermions` of the species whose quark mass may differ within one fit.
    """

    extents: Extents | None = None
    group: str = "SU2"
    beta: float | None = None
    c1: float = 0.0
    fermions: tuple[Species, ...] = ()
    time_boundary: TimeBoundary = USUAL_BOUNDARY
    even_odd: bool = True
    tau: float = 1.0
    terms: tuple[tuple[str, Parameters], ...] = ()
    further: tuple[tuple[str, Any], ...] = ()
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
            further=tuple(action.further_fields.items()),
            tuned=tuned,
        )

    @property
    def action(self) -> Action:
        """The action; with β = 0 if that is not known."""
        return Action(
            self.beta or 0.0,
            self.fermions,
            self.c1,
            even_odd=self.even_odd,
            time_boundary=self.time_boundary,
            terms=self.terms,
            **dict(self.further),
        )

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

    @property
    def volume(self) -> float | None:
        """The number of sites."""
        return math.prod(self.extents) if self.extents else None

    def volume_ratio(self, extents: Extents | None) -> float:
        """Another lattice's volume over this one's; 1 unless both are known."""
        return math.prod(extents) / self.volume if extents and self.volume else 1.0

    def matter(self, species: int | None) -> Representation:
        """That of a species' links, or of the gauge field's own."""
        name = "fundamental" if species is None else self.fermions[species].representation
        return _representation(self.group, name)

    @property
    def splittings(self) -> tuple[Splitting, ...]:
        """Each species' own."""
        return tuple(map(Splitting.of, self.fermions))

    def with_splittings(self, splittings: Sequence[Splitting]) -> "Theory":
        """With these splittings, at Hasenbusch masses that only stand in for real ones."""
        pairs = zip(splittings, self.fermions, strict=True)
        return replace(self, fermions=tuple(x.applied(y, range(1, x.masses + 1)) for x, y in pairs))

    def forces(self, splittings: Sequence[Splitting] | None = None) -> tuple[Force, ...]:
        """The terms; with these splittings, if they are given."""
        splittings = self.splittings if splittings is None else splittings
        terms = self.with_splittings(splittings).action.descriptions
        return tuple(self._force(term, splittings) for term in terms)

    def _force(self, term: TermDescription, splittings: Sequence[Splitting]) -> Force:
        if term.species is None:
            return Force(term.name, term.name, term.kind)
        splitting, variant = splittings[term.species], ""
        if term.free and splitting.hasenbusch == "twisted":
            variant = TWISTED
        elif term.kind == RATIONAL and splitting.poles:
            part = int(dict(term.parameters)["part"]) + 1
            variant = f"part {part} of split {list(splitting.poles)}"
        family = term.kind + f" of species {term.species + 1}" * (term.species != self.tuned)
        places = {free.role: free.index for free in term.free}
        light = places.get("light")
        heavy = places.get("heavy", light)
        return Force(term.name, family, term.kind, variant, term.species, term.solves, light, heavy)


@cache
def _representation(group: str, name: RepresentationName) -> Representation:
    try:
        return Representation(Group.named(group), name)
    except ValueError as error:
        raise InputError(f"group: {error}") from None


def splitting_json(species: Species) -> dict[str, Any]:
    """A species' Hasenbusch masses, their kind and the split of its poles."""
    split = list(species.rational.split)
    return {"mu": list(species.mu), "hasenbusch": species.hasenbusch, "split": split}


def with_splitting(species: Species, stated: Mapping[str, Any]) -> Species:
    """The species with what `splitting_json` gave."""
    splitting = Splitting(len(stated["mu"]), stated["hasenbusch"], tuple(stated["split"]))
    return splitting.applied(species, list(map(float, stated["mu"])))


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
