"""What the integrator needs of a term of the action."""

from typing import Protocol

from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.noise import Noise


class Term(Protocol):
    """A term S on the present links of its gauge field. Every method is collective."""

    name: str

    def refresh(self, noise: Noise) -> float:
        """Draw the term's own fields, if it has any, and return its value."""

    def value(self) -> float:
        """S."""

    def force(self, out: Field) -> None:
        """Write F, with δS = -Σ Tr(ε F) under U → exp(iε) U."""


class SolvingTerm(Term, Protocol):
    """A term whose description says that it `solves`."""

    pseudofermions: list[Field]
