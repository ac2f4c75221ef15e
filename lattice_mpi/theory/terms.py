"""The description of a term: all that storage, the tuner and the report know of it."""

from dataclasses import dataclass
from typing import Literal

# The kinds that follow from a run file's physics. A term of `action.terms` is its own kind.
RATIO = "ratio"
DETERMINANT = "determinant"
RATIONAL = "rational"
SITE_DETERMINANT = "site determinant"
GAUGE = "gauge"

GAUGE_FORCE = "FG"

Parameters = tuple[tuple[str, float], ...]
Role = Literal["light", "heavy"]


@dataclass(frozen=True)
class FreeParameter:
    """A number that may change without changing the ensemble: `fermions[species].mu[index]`.

    Two terms share each one. It is the `heavy` end of one, and the `light` end of the next.
    """

    role: Role
    species: int
    index: int
    value: float


@dataclass(frozen=True)
class TermDescription:
    """One term, and so one force.

    Attributes
    ----------
    name
        The prefix of its statistics, and the name of its random numbers. Nothing parses it.
    kind
        Its key in `actions.registry`.
    species
        Its place in `Action.fermions`; None if it holds no fermions.
    parameters
        What its kind needs to know besides.
    free
        Its free parameters.
    own_level
        Whether by default it has a level of its own, or shares that of the term before it.
    solves
        Whether its force inverts a Dirac operator.
    """

    name: str
    kind: str
    species: int | None = None
    parameters: Parameters = ()
    free: tuple[FreeParameter, ...] = ()
    own_level: bool = True
    solves: bool = False

    def free_value(self, role: Role) -> float:
        """A free parameter; 0, which is the quark itself, if the term has none in this role."""
        return next((free.value for free in self.free if free.role == role), 0.0)
