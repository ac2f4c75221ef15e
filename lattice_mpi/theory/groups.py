"""The gauge groups: their generators, and how a link is stored."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

Family = Literal["SU", "Sp", "SO"]

MAX_COLOURS = 8
# The sizes N of a link matrix that each family runs with.
SIZES: dict[Family, range] = {
    "SU": range(2, MAX_COLOURS + 1),
    "Sp": range(4, MAX_COLOURS + 1, 2),
    "SO": range(3, MAX_COLOURS + 1),
}


@dataclass(frozen=True)
class MatrixKind:
    """How a square matrix is stored: its first `rows` rows, complex or real.

    Half of the rows, [a, b], stand for the block matrix [[a, b], [-b*, a*]].
    """

    size: int
    rows: int
    real: bool = False

    @property
    def reals(self) -> int:
        return self.rows * self.size * (1 if self.real else 2)

    @property
    def halved(self) -> bool:
        return self.rows < self.size

    def whole(self, stored: np.ndarray) -> np.ndarray:
        """The matrices [..., size, size] that some rows [..., rows, size] stand for."""
        if not self.halved:
            return stored
        a, b = stored[..., : self.rows], stored[..., self.rows :]
        return np.concatenate([stored, np.concatenate([-b.conj(), a.conj()], axis=-1)], axis=-2)


@dataclass(frozen=True)
class Group:
    """SU(N), Sp(N) or SO(N), as N×N matrices. Sp(N) keeps Ω = [[0, 1], [-1, 0]]: U Ω Uᵀ = Ω."""

    colours: int
    family: Family = "SU"

    @staticmethod
    def named(name: str) -> "Group":
        """The group written as "SU2", "sp(4)" or the like; ValueError if there is none."""
        found = re.fullmatch(r"(su|sp|so)[ _-]?\(?([0-9]{1,3})\)?", name.strip().lower())
        for family, sizes in SIZES.items():
            if found and found[1] == family.lower() and int(found[2]) in sizes:
                return Group(int(found[2]), family)
        raise ValueError('use "SU2" to "SU8", "Sp4", "Sp6", "Sp8", or "SO3" to "SO8"')

    @property
    def name(self) -> str:
        return f"{self.family}{self.colours}"

    @property
    def is_symplectic(self) -> bool:
        """True also of SU(2), which is Sp(2)."""
        return self.family == "Sp" or self.name == "SU2"

    @property
    def centre_order(self) -> int:
        """How many elements commute with all others."""
        return self.colours if self.family == "SU" else 2 - self.colours % 2

    @property
    def link(self) -> MatrixKind:
        rows = self.colours // 2 if self.is_symplectic else self.colours
        return MatrixKind(self.colours, rows, real=self.family == "SO")

    @property
    def dimension(self) -> int:
        return len(self.generators)

    @cached_property
    def generators(self) -> np.ndarray:
        """Hermitian, with Tr T_a T_b = ½ δ_ab."""
        return _gell_mann(self.colours) if self.family == "SU" else self._eigenspace(+1)

    @cached_property
    def coset_generators(self) -> np.ndarray:
        """For Sp(N) and SO(N): the generators of SU(N) that are orthogonal to the group's own."""
        return self._eigenspace(-1)

    def _eigenspace(self, sign: int) -> np.ndarray:
        """U J Uᵀ = J makes a generator obey T = -J Tᵀ J⁻¹. These have that map's given sign."""
        form: np.ndarray = np.eye(self.colours)
        if self.family == "Sp":
            form = np.kron([[0, 1], [-1, 0]], np.eye(self.colours // 2))
        found: list[np.ndarray] = []
        for generator in _gell_mann(self.colours):
            part = generator - sign * form @ generator.T @ form.T
            part = without_rounding(part - sum(2 * np.vdot(t, part).real * t for t in found))
            if part.any():
                found.append(part / (np.sqrt(2) * np.linalg.norm(part)))
        return np.array(found)


def _gell_mann(colours: int) -> np.ndarray:
    """The generalised Gell-Mann matrices over 2."""
    unit = np.eye(colours, dtype=complex)
    matrices = []
    for column in range(1, colours):
        for row in range(column):
            ladder = np.outer(unit[row], unit[column])
            matrices += [ladder + ladder.T, -1j * (ladder - ladder.T)]
        diagonal = np.diag(unit[:column].sum(axis=0) - column * unit[column])
        matrices.append(diagonal * np.sqrt(2 / (column * (column + 1))))
    return np.array(matrices) / 2


def without_rounding(numbers: np.ndarray) -> np.ndarray:
    """Complex numbers with exact zeros where rounding left some: zeros cost the kernels nothing."""
    cleaned = numbers.astype(complex)
    for part in (cleaned.real, cleaned.imag):
        part[np.abs(part) < 1e-12] = 0
    return cleaned
