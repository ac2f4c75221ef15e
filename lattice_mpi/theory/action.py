"""The action: the physics of a run, and the list of terms that it comes to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from lattice_mpi.schema.keys import Role, Spelling, key
from lattice_mpi.schema.values import boolean, choice, real
from lattice_mpi.theory.boundary import USUAL_BOUNDARY, TimeBoundary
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
    own_terms,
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

    beta: float = key(real(0, 1e4))
    """The inverse bare coupling β = 2N/g²."""
    fermions: tuple[Species, ...] = ()
    c1: float = key(real(-10, 10), 0.0)
    """The weight of the rectangles in the gauge action."""
    gauge = Spelling(
        choice(GAUGE_ACTIONS),
        "wilson",
        of="c1",
        to_field=GAUGE_ACTIONS.get,
        from_field={c1: name for name, c1 in GAUGE_ACTIONS.items()}.get,
        preferred=True,
    )
    """The gauge action by its name, in place of `c1`."""
    even_odd: bool = key(boolean, True, role=Role.ALGORITHM)
    """Whether to use even-odd preconditioning. It changes the forces, but not the ensemble."""
    time_boundary: TimeBoundary = key(choice(TimeBoundary), USUAL_BOUNDARY, always=True)
    """The fermions' boundary condition in time. The links are periodic, and so is space."""
    terms: tuple[tuple[str, Parameters], ...] = key(own_terms, ())
    """Terms of your own with their parameters, as in `{ FA = { beta_adjoint = 0.5 } }`."""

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
    def first_species(self) -> Species:
        """For what shows or times only one. Pure gauge theory gives the defaults, at mass 0."""
        return self.fermions[0] if self.fermions else Species(0.0)

    # For users' scripts alone, in which every key of `[action]` is an attribute.
    mass = property(lambda self: self.fermions[0].mass if self.fermions else None)
    mu = property(lambda self: self.first_species.mu)
    representation = property(lambda self: self.first_species.representation)
    flavours = property(lambda self: self.first_species.flavours)
