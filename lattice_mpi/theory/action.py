"""The action: the physics of a run, and the list of terms that it comes to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from lattice_mpi.schema.keys import Role, Spelling, key
from lattice_mpi.schema.values import boolean, choice, real, several, where
from lattice_mpi.theory.boundary import (
    SPACE_BOUNDARIES,
    USUAL_BOUNDARY,
    Angles,
    Boundary,
    TimeBoundary,
)
from lattice_mpi.theory.loops import loop_weights
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import (
    DETERMINANT,
    GAUGE,
    GAUGE_FORCE,
    RATIO,
    RATIONAL,
    REGULATOR,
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
_ANGLES = where(several(real(-7, 7)), lambda theta: len(theta) == 3, "three angles, for x, y and z")
_TADPOLE = real(0.1, 2)
_NOT_SUPPORTED = "Schrödinger-functional and C* boundaries are not supported"
_ONLY_IF_OPEN = 'has no effect without action.time_boundary = "open"'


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
    anisotropy: float = key(real(0.1, 100), 1.0)
    """The bare anisotropy γ_g of the gauge action, which at tree level is a_s/a_t."""
    tall_rectangles: bool | None = key(boolean, None, unset="only if `anisotropy` is 1")
    """Whether the gauge action has the rectangles that are two links long in time."""
    u_s: float = key(_TADPOLE, 1.0)
    """The tadpole factor by which the gauge action divides each link in space."""
    u_t: float = key(_TADPOLE, 1.0)
    """The same for each link in time."""
    even_odd: bool = key(boolean, True, role=Role.ALGORITHM)
    """Whether to use even-odd preconditioning. It changes the forces, but not the ensemble."""
    time_boundary: TimeBoundary = key(
        choice(TimeBoundary),
        USUAL_BOUNDARY,
        always=True,
        advice=_NOT_SUPPORTED,
    )
    """The fermions' boundary condition in time. `"open"` holds for the links too, which otherwise
    are periodic."""
    c_g: float = key(real(0, 10, above=True), 1.0)
    """The improvement coefficient c_G of open boundaries."""
    theta: Angles = key(_ANGLES, SPACE_BOUNDARIES["periodic"])
    """The fermions' phases in x, y and z: ψ(x + L) = exp(iθ) ψ(x)."""
    space_boundary = Spelling(
        choice(SPACE_BOUNDARIES),
        "periodic",
        of="theta",
        to_field=SPACE_BOUNDARIES.get,
        from_field={theta: name for name, theta in SPACE_BOUNDARIES.items()}.get,
        preferred=True,
        advice=_NOT_SUPPORTED,
    )
    """The same by name, for all three directions, in place of `theta`."""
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
        paired = list(self._paired_terms(place))
        if species.reweighting and species.reweighting.kind == 2:
            # It inverts the lightest operator, so it shares the level of that one's term.
            paired.insert(1, TermDescription("", REGULATOR, place, own_level=False, solves=True))
        yield from paired
        for part in range(species.rational.parts if species.unpaired_flavours else 0):
            yield TermDescription("", RATIONAL, place, (("part", part),), solves=True)
        if self.even_odd and species.site_determinant_varies:
            yield TermDescription("", SITE_DETERMINANT, place, own_level=False)

    def _paired_terms(self, place: int) -> Iterator[TermDescription]:
        light: tuple[FreeParameter, ...] = ()
        for index, mu in enumerate(self.fermions[place].mu):
            heavy = FreeParameter("heavy", place, index, mu)
            yield TermDescription("", RATIO, place, free=(*light, heavy), solves=True)
            light = (replace(heavy, role="light"),)
        if self.fermions[place].pairs:
            yield TermDescription("", DETERMINANT, place, free=light, solves=True)

    @property
    def boundary(self) -> Boundary:
        return Boundary(self.time_boundary, self.theta)

    @property
    def loop_weights(self) -> np.ndarray:
        """For each `theory.loops.Loop`, away from any boundary."""
        has_tall = self.anisotropy == 1 if self.tall_rectangles is None else self.tall_rectangles
        return loop_weights(self.c1, self.anisotropy, has_tall, self.u_s, self.u_t)

    @property
    def further_fields(self) -> dict[str, Any]:
        """Those that are not at their defaults, beyond the ones that every HMC code has."""
        common = ("beta", "fermions", "c1", "even_odd", "time_boundary", "terms")
        stated = ((x.name, getattr(self, x.name), x.default) for x in fields(self))
        return {name: x for name, x, default in stated if name not in common and x != default}

    def fault(self) -> str | None:
        """One of its own keys that does not fit with the others, and what is wrong with it."""
        if self.c_g != 1 and not self.boundary.is_open:
            return f"c_g: {_ONLY_IF_OPEN}"
        if self.tall_rectangles is not None and not self.c1:
            return "tall_rectangles: has no effect, since this gauge action has no rectangles"
        return None

    def fault_of(self, species: Species) -> str | None:
        """The same for a species' key that does not fit with the action's."""
        if species.c_f != 1 and not self.boundary.is_open:
            return f"c_f: {_ONLY_IF_OPEN}"
        if species.flavours % 1 and self.boundary.is_complex:
            return "flavours: a half needs a real operator, so action.theta must be 0 or ±π"
        if species.anisotropy is None and self.anisotropy != 1:
            return "anisotropy: is missing; at tree level it equals action.anisotropy"
        if species.reweighting and species.reweighting.even_odd != self.even_odd:
            return (
                "reweighting: its even_odd must equal action.even_odd, since the two operators "
                "give different ensembles"
            )
        return None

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
