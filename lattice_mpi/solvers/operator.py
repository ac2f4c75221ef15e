"""What a solver needs of a linear operator."""

from typing import Protocol

from lattice_mpi.backends.program import Call
from lattice_mpi.kernels.fermions.legs import Products
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.messages import Sums


class Operator(Protocol):
    """An operator D, on `space` and, less precisely, on `sloppy_space`."""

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
        adjoint: bool = False,
    ) -> list[Call]:
        """The calls for out = D source, or γ5 D source, in the precision of the fields.

        With `adjoint`, γ5 D† γ5 stands in for D, so that with `gamma5` too it is (γ5 D)†. Only a
        twisted mass makes a difference between them.

        On the way they add `products` of "out", "diagonal" (the source) and "other" to
        `sums.local`, each as a real and an imaginary part.
        """
