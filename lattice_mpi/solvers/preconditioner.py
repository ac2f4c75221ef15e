"""Right preconditioning: BiCGStab solves (D M) y = r, and the solution is M y. Collective."""

from typing import Protocol

from lattice_mpi.dirac.site import products_of
from lattice_mpi.kernels.hop import Products
from lattice_mpi.kernels.program import Call
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.precision import copy
from lattice_mpi.solvers.operator import Operator


class Preconditioner(Protocol):
    """A linear map M that is near D⁻¹, on the operator's sloppy space."""

    mvm: int  # what one application costs

    def application(self, out: Field, source: Field) -> list[Call]:
        """The calls for out = M source. They leave the space's `scratch` alone."""


class PreconditionedOperator:
    """D M, as an operator in the sloppy precision. Its residuals are those of D itself."""

    def __init__(self, operator: Operator, preconditioner: Preconditioner) -> None:
        self.space, self.sloppy_space = operator.space, operator.sloppy_space
        self._operator, self._preconditioner = operator, preconditioner
        self._between = operator.sloppy_space.zeros()

    def application(
        self,
        out: Field,
        source: Field,
        gamma5: bool = False,
        products: Products = (),
        other: Field | None = None,
        sums: Sums | None = None,
        adjoint: bool = False,
    ) -> list[Call]:
        assert not adjoint, "M† is not known"
        return [
            *self._preconditioner.application(self._between, source),
            *self._operator.application(out, self._between, gamma5),
            products_of(out, source, products, other, sums.local if sums else 0),
        ]

    def to_solution(self, field: Field) -> list[Call]:
        """The calls for field = M field."""
        calls = self._preconditioner.application(self._between, field)
        return [*calls, copy(field.data, self._between.data)]
