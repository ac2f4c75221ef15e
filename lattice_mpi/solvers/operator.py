"""What a solver needs of a linear operator."""

from typing import Protocol

from lattice_mpi.kernels.hop import Products
from lattice_mpi.kernels.program import Call
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.messages import Sums


class Operator(Protocol):
    """A γ5-Hermitian operator D, on `space` and, less precisely, on `sloppy_space`."""

    space: Space
    sloppy_space: Space

    def application(
        self,
        out: Field,
        source: Field,
        gamma5: bool = False,
        products: Products = (),
        other: Field | None = None,
        sums: Sums | None = None,
    ) -> list[Call]:
        """The calls for out = D source, or γ5 D source, in the precision of the fields.

        On the way they add `products` of "out", "diagonal" (the source) and "other" to
        `sums.local`, each as a real and an imaginary part.
        """
