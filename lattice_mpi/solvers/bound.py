"""What a `Method` becomes when it is bound to an operator. Every call is collective."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from lattice_mpi.lattice.fields import Field
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.operator import Operator

WORK_FIELDS = 3


@dataclass(frozen=True)
class Equation:
    """D x = r, in the operator's sloppy precision. A method may overwrite the `work` fields."""

    operator: Operator
    x: Field
    r: Field
    work: Sequence[Field]
    settings: SolverSettings

    @classmethod
    def of(cls, operator: Operator, settings: SolverSettings) -> "Equation":
        """With new fields."""
        x, r, *work = (operator.sloppy_space.zeros() for _ in range(2 + WORK_FIELDS))
        return cls(operator, x, r, work, settings)


class Bound:
    """A running method. A wrapper passes these calls on to the `inner` one."""

    inner: "Bound | None" = None

    def set_up(self, recording: bool) -> int:
        """Get ready for a solve, which may change later ones if `recording`. Returns the MVMs."""
        return self.inner.set_up(recording) if self.inner else 0

    def forget(self) -> None:
        """Drop all that past solves left, so that what follows depends on the links alone."""
        if self.inner:
            self.inner.forget()


class Iteration(Bound, ABC):
    """Takes an `Equation`'s x from zero towards the solution, and uses up its r."""

    @abstractmethod
    def reduce(self, target: float, most_iterations: int, rescaled: float | None = None) -> int:
        """Take |r|² from 1 towards `target`, in iterations of two MVMs. Returns the MVMs spent.

        If r is the last call's residual, recomputed and multiplied by `rescaled`, the method may
        go on in the same Krylov space.
        """
