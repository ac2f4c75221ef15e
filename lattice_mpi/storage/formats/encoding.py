"""How one link is stored as bytes, and how rounded links return to their group. Serial."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lattice_mpi.storage.links import last_row
from lattice_mpi.theory.groups import MAX_COLOURS, SIZES, Group

# Links that have ever been in single precision are this close to their group, and damage is not.
SINGLE_PRECISION_ERROR = 1e-4


@dataclass(frozen=True)
class Encoding:
    """The first `rows` rows of an N×N matrix, or a `quaternion`, as numpy `real`s.

    N - 1 rows stand for a matrix of determinant 1, and N/2 rows for one in Sp(N).
    """

    colours: int
    rows: int
    real: str = ">f8"
    quaternion: bool = False
    real_entries: bool = False

    @property
    def implied_group(self) -> Group | None:
        """Sp(N) or SO(N), if no other links can be stored in this way."""
        if self.real_entries:
            return Group(self.colours, "SO")
        return Group(self.colours, "Sp") if self.rows < self.colours - 1 else None

    @property
    def bits(self) -> int:
        """The precision."""
        return 8 * np.dtype(self.real).itemsize

    @property
    def site_bytes(self) -> int:
        """The size of a site's four links."""
        reals = self.rows * self.colours * (1 if self.real_entries else 2)
        return 4 * reals * np.dtype(self.real).itemsize

    def __str__(self) -> str:
        group = self.implied_group or Group(self.colours)
        order = "little" if self.real.startswith("<") else "big"
        part = "quaternions" if self.quaternion else f"{self.rows}x{self.colours} matrices"
        return f"{group.name} {part}, {self.bits}-bit {order}-endian"

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """From bytes [..., site_bytes] to complex128 [..., direction, N, N]."""
        with np.errstate(all="ignore"):
            reals = raw.view(self.real).astype(np.float64)
            if self.quaternion:
                reals = reals.reshape(-1, 4).take([0, 3, 2, 1], axis=1)
                reals[:, 2] *= -1  # the first row is (q0 + i q3, -q2 + i q1)
            entries = reals.astype(np.complex128) if self.real_entries else reals.view(complex)
            rows = entries.reshape(*raw.shape[:-1], 4, self.rows, self.colours)
            if self.rows == self.colours:
                return rows
            if self.rows == self.colours - 1:
                return _with_last_row(rows)
            return Group(self.colours, "Sp").link.whole(rows)

    def encode(self, links: np.ndarray) -> np.ndarray:
        """The inverse of `decode`."""
        rows = links[..., : self.rows, :]
        reals = np.ascontiguousarray(rows.real if self.real_entries else rows).view(np.float64)
        if self.quaternion:
            reals = reals.take([0, 3, 2, 1], axis=-1)
            reals[..., 2] *= -1
        return reals.astype(self.real).reshape(*links.shape[:-3], -1).view(np.uint8)


def matrix_encodings(short_rows: bool) -> Iterator[Encoding]:
    """Every group, precision and byte order; with `short_rows`, also with rows left out."""
    for colours in range(2, MAX_COLOURS + 1):
        for real in (">f8", ">f4", "<f8", "<f4"):
            for rows in (colours, colours - 1) if short_rows else (colours,):
                yield Encoding(colours, rows, real)
                if colours in SIZES["SO"]:
                    yield Encoding(colours, rows, real, real_entries=True)
            if short_rows and colours in SIZES["Sp"]:
                yield Encoding(colours, colours // 2, real)


def reunitarise(links: np.ndarray, group: Group | None = None) -> np.ndarray:
    """Links that are nearly in `group`, by default SU(N), brought there by Gram-Schmidt."""
    if group and group.family == "Sp":
        half = group.link.rows
        rows = links[..., :half, :].copy()
        for index in range(half):
            # A row must also be orthogonal to the lower rows that the earlier ones stand for.
            earlier = group.link.whole(rows)[..., [*range(index), *range(half, half + index)], :]
            _orthonormalise(rows[..., index, :], earlier)
        return group.link.whole(rows)
    rows = links[..., :-1, :].copy()
    if group and group.family == "SO":
        rows.imag = 0
    for index in range(rows.shape[-2]):
        _orthonormalise(rows[..., index, :], rows[..., :index, :])
    return _with_last_row(rows)


def _orthonormalise(row: np.ndarray, earlier: np.ndarray) -> None:
    for other in np.moveaxis(earlier, -2, 0):
        row -= np.einsum("...i,...i", other.conj(), row)[..., None] * other
    row /= np.sqrt(np.einsum("...i,...i", row.conj(), row).real)[..., None]


def _with_last_row(rows: np.ndarray) -> np.ndarray:
    colours = rows.shape[-1]
    links = np.empty((*rows.shape[:-2], colours, colours), np.complex128)
    links[..., :-1, :] = rows
    links[..., -1, :] = np.moveaxis(last_row(np.moveaxis(rows, (-2, -1), (0, 1))), 0, -1)
    return links
