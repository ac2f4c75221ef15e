"""SU(N) and its representations: generators, and how a link is stored. Needs only numpy."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement

import numpy as np

from lattice_mpi.settings.model import Representation


@dataclass(frozen=True)
class MatrixKind:
    """How a square matrix is stored: its first `rows` rows, complex or real.

    One row of two stands for the quaternion [[a, b], [-b*, a*]].
    """

    size: int
    rows: int
    real: bool = False

    @property
    def reals(self) -> int:
        return self.rows * self.size * (1 if self.real else 2)

    @property
    def quaternion(self) -> bool:
        return self.rows < self.size


@dataclass(frozen=True)
class Group:
    """SU(N)."""

    colours: int

    @property
    def link(self) -> MatrixKind:
        return MatrixKind(self.colours, rows=1 if self.colours == 2 else self.colours)

    @property
    def dimension(self) -> int:
        return self.colours**2 - 1

    @cached_property
    def generators(self) -> np.ndarray:
        """The generalised Gell-Mann matrices over 2, so Tr T_a T_b = ½ δ_ab."""
        unit = np.eye(self.colours, dtype=complex)
        matrices = []
        for column in range(1, self.colours):
            for row in range(column):
                ladder = np.outer(unit[row], unit[column])
                matrices += [ladder + ladder.T, -1j * (ladder - ladder.T)]
            diagonal = np.diag(unit[:column].sum(axis=0) - column * unit[column])
            matrices.append(diagonal * np.sqrt(2 / (column * (column + 1))))
        return np.array(matrices) / 2


@dataclass(frozen=True)
class Matter:
    """A representation of a group. All but the fundamental act on matrices, as E → U E V."""

    group: Group
    representation: Representation = "fundamental"

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal matrices E_a that span a two-index representation."""
        if self.representation == "adjoint":
            return np.sqrt(2) * self.group.generators
        symmetric = self.representation == "symmetric"
        pairs = combinations_with_replacement if symmetric else combinations
        products = (np.outer(*pair) for pair in pairs(np.eye(self.group.colours), 2))
        tensors = [product + (product.T if symmetric else -product.T) for product in products]
        return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors], dtype=complex)

    def right_factor(self, link: np.ndarray) -> np.ndarray:
        """The V that goes with U."""
        return link.conj().T if self.representation == "adjoint" else link.T

    @cached_property
    def generators(self) -> np.ndarray:
        if self.representation == "fundamental":
            return self.group.generators
        moved = [
            1j * t @ self.basis + self.basis @ self.right_factor(1j * t)
            for t in self.group.generators
        ]
        generators = -1j * np.einsum("aij,gbij->gab", self.basis.conj(), moved)
        # Exact zeros cost the kernels nothing.
        for part in (generators.real, generators.imag):
            part[np.abs(part) < 1e-12] = 0
        return generators

    @property
    def dimension(self) -> int:
        return self.generators.shape[1]

    @property
    def link(self) -> MatrixKind:
        if self.representation == "fundamental":
            return self.group.link
        return MatrixKind(self.dimension, self.dimension, real=self.representation == "adjoint")

    @property
    def spinor_reals(self) -> int:
        return 8 * self.dimension
