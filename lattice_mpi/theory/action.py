"""The action: the physics of a run, and the list of terms that it comes to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from lattice_mpi.theory.boundary import USUAL_BOUNDARY, TimeBoundary
from lattice_mpi.theory.representations import RepresentationName
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import (
    DETERMINANT,
    GAUGE,
    GAUGE_FORCE,
    RATIO,
    RATIONAL,
    SITE_DETERMINANT,
    FreeParameter,
    Parameters,
    TermDescription,
)

# The rectangles' weight c1 in the actions that have a name.
GAUGE_ACTIONS = {
    "wilson": 0.0,
    "symanzik": -1 / 12,  # tree level: Weisz, Nucl. Phys. B212 (1983) 1
    "iwasaki": -0.331,  # Iwasaki, arXiv:1111.7054
    "dbw2": -1.4088,  # QCD-TARO, hep-lat/9911033; other codes round it to -1.4067 or -1.4069
}


@dataclass(frozen=True)
class Action:
    """The `[action]` table with its `[[fermions]]`."""

    beta: float
    fermions: tuple[Species, ...] = ()
    c1: float = 0.0
    even_odd: bool = True
    time_boundary: TimeBoundary = USUAL_BOUNDARY
    terms: tuple[tuple[str, Parameters], ...] = ()  # further terms, by name

    @cached_property
    def descriptions(self) -> tuple[TermDescription, ...]:
        """All terms: each species' in turn as F1, F2, …, the gauge term FG, then `terms`."""
        unnamed = (
            term for place in range(len(self.fermions)) for term in self._species_terms(place)
        )
        return (
            *(replace(term, name=f"F{number}") for number, term in enumerate(unnamed, start=1)),
            TermDescription(GAUGE_FORCE, GAUGE, parameters=(("beta", self.beta), ("c1", self.c1))),
            *(
                TermDescription(name, name, None, given, own_level=False)
                for name, given in self.terms
            ),
        )

    def _species_terms(self, place: int) -> Iterator[TermDescription]:
        """The ratios, lightest first, the heaviest determinant, then what the pairs leave over."""
        species = self.fermions[place]
        light: tuple[FreeParameter, ...] = ()
        for index, mu in enumerate(species.mu):
            heavy = FreeParameter("heavy", place, index, mu)
            yield TermDescription("", RATIO, place, free=(*light, heavy), solves=True)
            light = (replace(heavy, role="light"),)
        if species.pairs:
            yield TermDescription("", DETERMINANT, place, free=light, solves=True)
        for part in range(species.rational.parts if species.unpaired_flavours else 0):
            yield TermDescription("", RATIONAL, place, (("part", part),), solves=True)
        if self.even_odd and species.site_determinant_varies:
            yield TermDescription("", SITE_DETERMINANT, place, own_level=False)

    @property
    def forces(self) -> tuple[str, ...]:
        """The terms' names."""
        return tuple(term.name for term in self.descriptions)

    @property
    def default_levels(self) -> tuple[int, ...]:
        """A level for each term that asks for one, in order."""
        return tuple(count - 1 for count in accumulate(int(t.own_level) for t in self.descriptions))

    @property
    def two_levels(self) -> tuple[int, ...]:
        """All fermion terms outside, and the rest inside."""
        return tuple(int(term.species is None) for term in self.descriptions)

    def with_mu(self, mu: Sequence[float], species: int = 0) -> "Action":
        """The same ensemble, with other Hasenbusch masses for one species."""
        fermions = list(self.fermions)
        fermions[species] = replace(fermions[species], mu=tuple(mu))
        return replace(self, fermions=tuple(fermions))

    @property
    def gauge(self) -> str | None:
        """The gauge action's name, if it has one."""
        return next((name for name, c1 in GAUGE_ACTIONS.items() if c1 == self.c1), None)

    # The run file's shorthand keys, which speak of the first species.

    @property
    def mass(self) -> float | None:
        """None for pure gauge theory."""
        return self.fermions[0].mass if self.fermions else None

    @property
    def mu(self) -> tuple[float, ...]:
        return self.fermions[0].mu if self.fermions else Species.mu

    @property
    def representation(self) -> RepresentationName:
        return self.fermions[0].representation if self.fermions else Species.representation

    @property
    def flavours(self) -> float:
        return self.fermions[0].flavours if self.fermions else Species.flavours
