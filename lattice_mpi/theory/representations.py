"""The irreducible representations with one or two indices."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Literal

import numpy as np

from lattice_mpi.theory.groups import Group, MatrixKind, without_rounding

RepresentationName = Literal["fundamental", "adjoint", "symmetric", "antisymmetric"]

# The two-index representation that is the adjoint under another name.
_ADJOINT_ALIAS = {"Sp": "symmetric", "SO": "antisymmetric"}


@dataclass(frozen=True)
class Representation:
    """All but the fundamental act on matrices E_a, as E → U E U† or as E → U E Uᵀ.

    Sp(N) and SO(N) turn Uᵀ into U† with their invariant form. Their two-index representations
    therefore act on Hermitian matrices, which makes the links real: one is the algebra, and the
    other, with its trace removed, is the rest of su(N).

    If it is `phased`, its links carry a complex phase of the boundary, and lose any special form.
    """

    group: Group
    name: RepresentationName = "fundamental"
    phased: bool = False

    @property
    def _conjugates(self) -> bool:
        return self.name != "fundamental" and (self.name == "adjoint" or self.group.family != "SU")

    @cached_property
    def basis(self) -> np.ndarray:
        """The orthonormal E_a."""
        if self.name in ("adjoint", _ADJOINT_ALIAS.get(self.group.family)):
            return np.sqrt(2) * self.group.generators
        if self._conjugates:
            return np.sqrt(2) * self.group.coset_generators
        symmetric = self.name == "symmetric"
        pairs = combinations_with_replacement if symmetric else combinations
        products = (np.outer(*pair) for pair in pairs(np.eye(self.group.colours), 2))
        tensors = [product + (product.T if symmetric else -product.T) for product in products]
        return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors], dtype=complex)

    def right_factor(self, link: np.ndarray) -> np.ndarray:
        """U† or Uᵀ."""
        return link.conj().T if self._conjugates else link.T

    @cached_property
    def generators(self) -> np.ndarray:
        """The t_a with R(exp(iε T_a)) = exp(iε t_a)."""
        if self.name == "fundamental":
            return self.group.generators
        moved = [
            1j * t @ self.basis + self.basis @ self.right_factor(1j * t)
            for t in self.group.generators
        ]
        return without_rounding(-1j * np.einsum("aij,gbij->gab", self.basis.conj(), moved))

    @cached_property
    def casimir(self) -> float:
        """The quadratic one, Σ t_a²."""
        return float(np.sum(np.abs(self.generators) ** 2)) / self.dimension

    @property
    def dimension(self) -> int:
        return self.group.colours if self.name == "fundamental" else len(self.basis)

    @property
    def link(self) -> MatrixKind:
        if self.name == "fundamental" and not self.phased:
            return self.group.link
        return MatrixKind(self.dimension, self.dimension, self._conjugates and not self.phased)

    @property
    def is_real(self) -> bool:
        """Whether some basis makes the links real, so that a flavour can be halved."""
        accidental = (self.group.name, self.name) in (
            ("SU2", "symmetric"),
            ("SU4", "antisymmetric"),
        )
        return self.link.real or (accidental and not self.phased)

    @property
    def degeneracy(self) -> int:
        """Of every eigenvalue of γ5 D: Kramers' in a real representation, and none otherwise."""
        return 2 if self.is_real else 1

    @property
    def spinor_reals(self) -> int:
        return 8 * self.dimension
