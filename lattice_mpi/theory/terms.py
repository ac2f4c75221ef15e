"""The description of a term: all that storage, the tuner and the report know of it."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from lattice_mpi.schema.values import kind, named, naming, real, shown

# The kinds that follow from a run file's physics. A term of `action.terms` is its own kind.
RATIO = "ratio"
DETERMINANT = "determinant"
REGULATOR = "regulator"  # the further ratio of twisted-mass reweighting's second kind
RATIONAL = "rational"
SITE_DETERMINANT = "site determinant"
GAUGE = "gauge"
PAIRED = RATIO, DETERMINANT, REGULATOR  # those with a pseudofermion for each pair of flavours

GAUGE_FORCE = "FG"
MAX_OWN_TERMS = 8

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


@kind(
    f"a table of up to {MAX_OWN_TERMS} terms",
    unpack=lambda terms: {name: dict(parameters) for name, parameters in terms},
)
def own_terms(value: Any) -> tuple[tuple[str, Parameters], ...]:
    """The user's own terms: a table of numbers for each name."""
    if (terms := named(value)) is None or len(terms) > MAX_OWN_TERMS:
        raise ValueError(f"must be {own_terms.description}, like {{ FR = {{ c1 = 0.1 }} }}")
    for name in terms:
        if not re.fullmatch(r"F[A-Z][A-Za-z0-9]{0,30}", str(name)) or name == GAUGE_FORCE:
            raise ValueError(
                f"{shown(name)} cannot name a term; use F, a capital, then any letters or digits, "
                f"such as FR, but not {GAUGE_FORCE}"
            )
        if (parameters := named(terms[name])) is None:
            raise ValueError(f"{name} must be a table of numbers, or {{}} for none")
        for word in parameters:
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", str(word)):
                raise ValueError(f"{name}: {shown(word)} cannot name a parameter")
            with naming(f"{name}.{word}"):
                parameters[word] = real(-1e12, 1e12)(parameters[word])
        terms[name] = tuple(parameters.items())
    return tuple(terms.items())
