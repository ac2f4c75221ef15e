"""How one link is stored as bytes. Serial."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lattice_mpi.storage.links import last_row, unitarity_error
from lattice_mpi.theory.groups import MAX_COLOURS

# Links that have ever been in single precision are this close to SU(N), and damage is not.
SINGLE_PRECISION_ERROR = 1e-4


@dataclass(frozen=True)
class Encoding:
    """The first `rows` rows of an SU(`colours`) matrix, or a `quaternion`, as numpy `real`s."""

    colours: int
    rows: int
    real: str = ">f8"
    quaternion: bool = False

    @property
    def bits(self) -> int:
        """The precision."""
        return 8 * np.dtype(self.real).itemsize

    @property
    def site_bytes(self) -> int:
        """The size of a site's four links."""
        return 4 * self.rows * self.colours * 2 * np.dtype(self.real).itemsize

    def __str__(self) -> str:
        order = "little" if self.real.startswith("<") else "big"
        part = "quaternions" if self.quaternion else f"{self.rows}x{self.colours} matrices"
        return f"SU{self.colours} {part}, {self.bits}-bit {order}-endian"

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """From bytes [..., site_bytes] to complex128 [..., direction, N, N]."""
        with np.errstate(all="ignore"):
            reals = raw.view(self.real).astype(np.float64)
            if self.quaternion:
                reals = reals.reshape(-1, 4).take([0, 3, 2, 1], axis=1)
                reals[:, 2] *= -1  # the first row is (q0 + i q3, -q2 + i q1)
            rows = reals.view(np.complex128).reshape(*raw.shape[:-1], 4, self.rows, self.colours)
            return rows if self.rows == self.colours else _with_last_row(rows)

    def encode(self, links: np.ndarray) -> np.ndarray:
        """The inverse of `decode`."""
        reals = np.ascontiguousarray(links[..., : self.rows, :]).view(np.float64)
        if self.quaternion:
            reals = reals.take([0, 3, 2, 1], axis=-1)
            reals[..., 2] *= -1
        return reals.astype(self.real).reshape(*links.shape[:-3], -1).view(np.uint8)


def matrix_encodings(short_rows: bool) -> Iterator[Encoding]:
    """Every group, precision and byte order; with `short_rows`, also without the last row."""
    for colours in range(2, MAX_COLOURS + 1):
        for rows in (colours, colours - 1) if short_rows and colours <= 3 else (colours,):
            for real in (">f8", ">f4", "<f8", "<f4"):
                yield Encoding(colours, rows, real)


def unitary_encodings(candidates: Iterable[Encoding], sites: np.ndarray) -> list[Encoding]:
    """The candidates by which these bytes [site, site_bytes] are links in SU(N)."""
    return [
        encoding
        for encoding in candidates
        if encoding.site_bytes == sites.shape[-1]
        and unitarity_error(encoding.decode(sites)) < SINGLE_PRECISION_ERROR
    ]


def reunitarise(links: np.ndarray) -> np.ndarray:
    """Links that are nearly in SU(N), brought there by Gram-Schmidt on their rows."""
    rows = links[..., :-1, :].copy()
    for index in range(rows.shape[-2]):
        row = rows[..., index, :]
        for earlier in np.moveaxis(rows[..., :index, :], -2, 0):
            row -= np.einsum("...i,...i", earlier.conj(), row)[..., None] * earlier
        row /= np.sqrt(np.einsum("...i,...i", row.conj(), row).real)[..., None]
    return _with_last_row(rows)


def _with_last_row(rows: np.ndarray) -> np.ndarray:
    colours = rows.shape[-1]
    links = np.empty((*rows.shape[:-2], colours, colours), np.complex128)
    links[..., :-1, :] = rows
    links[..., -1, :] = np.moveaxis(last_row(np.moveaxis(rows, (-2, -1), (0, 1))), 0, -1)
    return links
