"""The smearings of the links in a Dirac operator, as keys and as tables. Serial.

A step of either kind is a row of `Level`s. Each level makes new links V = exp(ρ Z) U of the step's
own links U, with the Z of Morningstar and Peardon, hep-lat/0311018. Its staples are made of the
links of the level before.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

from lattice_mpi.schema.keys import key
from lattice_mpi.schema.values import boolean, integer, real, several, where

_ALPHAS = where(several(real(0, 2)), lambda alpha: len(alpha) == 3, "three numbers from 0 to 2")
_ORDERED_PLANES = tuple(permutations(range(4), 2))


class Staples(NamedTuple):
    """The two that the new link `owner` has in the plane (μ, ν). The rest are places of links."""

    mu: int
    nu: int
    owner: int
    along: int  # the links along μ that they are made of
    across: int  # and those along ν
    neighbour: int  # the new link along ν whose staples are made of the same two


class Level(NamedTuple):
    """From so many links a site to so many. Both lists are in the order of the directions."""

    inputs: int
    outputs: int
    staples: tuple[Staples, ...]


@dataclass(frozen=True)
class Stout:
    """`steps` times U → exp(ρ Z) U."""

    rho: float = key(real(0, 1, above=True))
    """The weight ρ of the staples."""
    steps: int = key(integer(1, 100), 1, always=True)
    """How many times the links are smeared."""
    spatial: bool = key(boolean, False)
    """Whether only the links in space are smeared, and only with staples in space."""

    @property
    def levels(self) -> tuple[tuple[Level, float], ...]:
        """Those of one step, each with its ρ."""
        planes = (plane for plane in _ORDERED_PLANES if all(plane) or not self.spatial)
        staples = tuple(Staples(mu, nu, mu, mu, nu, nu) for mu, nu in planes)
        return ((Level(4, 4, staples), self.rho),)


@dataclass(frozen=True)
class Hex:
    """Stout levels that stay within a link's hypercubes (Capitani, Dürr and Hoelbling,
    hep-lat/0607006)."""

    alpha: tuple[float, float, float] = key(_ALPHAS, (0.95, 0.76, 0.38), always=True)
    """The weights of the outer, the middle and the inner level. The default is that of the
    Budapest-Marseille-Wuppertal collaboration."""
    steps: int = key(integer(1, 100), 1, always=True)
    """How many times the links are smeared."""

    @property
    def levels(self) -> tuple[tuple[Level, float], ...]:
        """An inner link (μ, ν) has staples along ν alone, and a middle one along all but ν."""
        at = {plane: place for place, plane in enumerate(_ORDERED_PLANES)}
        inner = (Staples(mu, nu, at[mu, nu], mu, nu, at[nu, mu]) for mu, nu in at)
        middle = (
            Staples(mu, nu, at[mu, omitted], at[mu, last], at[nu, last], at[nu, omitted])
            for mu, nu, omitted, last in permutations(range(4))
        )
        outer = (Staples(mu, nu, mu, at[mu, nu], at[nu, mu], nu) for mu, nu in at)
        return (
            (Level(4, 12, tuple(inner)), self.alpha[2] / 2),
            (Level(12, 12, tuple(middle)), self.alpha[1] / 4),
            (Level(12, 4, tuple(outer)), self.alpha[0] / 6),
        )


Smearing = Stout | Hex
