"""What a field file says of itself, and what a format must provide.

A format raises InputError without the file's name, which the caller adds.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, BinaryIO, cast

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, shown_extents
from lattice_mpi.settings.values import MAX_EXTENT
from lattice_mpi.storage.formats.encoding import Encoding, unitary_encodings
from lattice_mpi.storage.formats.partition import Partition

if TYPE_CHECKING:
    from mpi4py import MPI

_SAMPLE_SITES = 4


@dataclass(frozen=True)
class Header:
    """A field file, apart from its links. None stands for what the file does not say."""

    format: str
    extents: Extents
    encoding: Encoding
    offset: int = 0  # of the links, in bytes
    plaquette: float | None = None  # 1 on unit links, as is the link trace
    link_trace: float | None = None
    checksum: tuple[int, ...] | None = None
    trajectory: int | None = None
    warnings: tuple[str, ...] = ()

    @property
    def colours(self) -> int:
        """The N of SU(N)."""
        return self.encoding.colours

    @property
    def data_bytes(self) -> int:
        """The size of the links."""
        return math.prod(self.extents) * self.encoding.site_bytes


@dataclass(frozen=True)
class Checksum:
    """A checksum of `words` 32-bit words, to which the sites contribute in any order."""

    words: int
    # From bytes [site, site_bytes] and the sites' places in the file, to uint32 [words].
    of_sites: Callable[[np.ndarray, np.ndarray, Encoding], np.ndarray]
    combine: np.ufunc

    def total(self, shares: list[np.ndarray], comm: "MPI.Intracomm") -> tuple[int, ...]:
        """Collective: the checksum, from each rank's results of `of_sites`."""

        def combined(parts: list[np.ndarray]) -> np.ndarray:
            words = np.array(parts, np.uint32).reshape(-1, self.words)
            return self.combine.reduce(words, axis=0, dtype=np.uint32)

        return tuple(combined(comm.allgather(combined(shares))).tolist())


def _unchanged(block: np.ndarray, _partition: Partition) -> np.ndarray:
    return block


@dataclass(frozen=True)
class Format:
    """A file of a header, then four links a site with t slowest, then perhaps a trailer."""

    # Whether a file that begins with these bytes is of this format.
    recognises: Callable[[bytes], bool]
    # From the open file, its size, and the extents to use if it states none.
    read_header: Callable[[BinaryIO, int, Extents | None], Header]
    # How we store a field of these colours and extents; InputError if the format cannot.
    encoding: Callable[[int, Extents], Encoding]
    # The bytes before and after the links. Their lengths must not depend on the checksum.
    frame: Callable[[Header], tuple[bytes, bytes]]
    # The lattice's axes from slowest to fastest in the file, and a site's directions in order.
    axes: tuple[int, ...] = (0, 1, 2, 3)
    directions: tuple[int, ...] = (0, 1, 2, 3)
    checksum: Checksum | None = None
    plaquette_tolerance: float = 1e-11
    # Collective, for a format that keeps a link at another site than its own.
    to_file: Callable[[np.ndarray, Partition], np.ndarray] = _unchanged
    from_file: Callable[[np.ndarray, Partition], np.ndarray] = _unchanged


def plausible(extents: Sequence[int]) -> bool:
    """Whether these could be a lattice's extents."""
    return len(extents) == 4 and all(1 <= extent <= MAX_EXTENT for extent in extents)


def settle_extents(stated: Sequence[str | None], fallback: Extents | None) -> Extents:
    """The extents from a text header's t, x, y and z, or else those that the user gave."""
    if None in stated:
        if fallback is None:
            raise InputError("it does not state its extents; give them with --extents T,X,Y,Z")
        return fallback
    extents = [int(text) if text and text.isdecimal() and len(text) < 9 else 0 for text in stated]
    if not plausible(extents):
        raise InputError(f"its header is damaged: the extents are {shown_text(stated)}")
    return cast(Extents, tuple(extents))


def shown_text(text: object) -> str:
    """Something from a header, which may be damaged, as messages give it."""
    return ascii(text)[:60]


def trajectory_number(text: str) -> int | None:
    """A header's trajectory; None if it is no count, since it says nothing of the links."""
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None


def number(name: str, text: str | None, parse: Callable[[str], float]) -> float | None:
    """A number from a text header; None if it is absent or empty."""
    try:
        return parse(text) if text else None
    except ValueError:
        raise InputError(f"its header is damaged: {name} is {shown_text(text)}") from None


def hexadecimal(name: str, text: str) -> int:
    """A checksum's word from a text header."""
    return int(number(name, text or "?", lambda digits: int(digits[:20], 16)) or 0)


def size_fault(extents: Extents, encoding: Encoding | None, held: int) -> InputError:
    """The error for a file whose `held` bytes of links do not fit its header."""
    if encoding is None:
        return InputError(
            f"its {held:,} bytes of data are not the links of a {shown_extents(extents)} field "
            "of any group or precision; the extents are wrong, or the file is cut short or damaged"
        )
    needed = math.prod(extents) * encoding.site_bytes
    cause = "it is cut short" if held < needed else "it is too long"
    return InputError(
        f"{cause}, or its header is wrong: {shown_extents(extents)} {encoding} take "
        f"{needed:,} bytes, and it holds {held:,}"
    )


def settle_encoding(
    file: BinaryIO,
    offset: int,
    length: int,
    extents: Extents,
    stated: Encoding | None,
    candidates: Iterable[Encoding],
) -> tuple[Encoding, tuple[str, ...]]:
    """The encoding of the links at `offset`, and a warning if the header has it wrong.

    Headers mislabel their data, but only one encoding both fills `length` and gives unitary links.
    """
    candidates = list(candidates)
    site_bytes, spare = divmod(length, math.prod(extents))
    if spare or all(encoding.site_bytes != site_bytes for encoding in candidates):
        raise size_fault(extents, stated, length)
    file.seek(offset)
    sample = np.frombuffer(file.read(min(length, _SAMPLE_SITES * site_bytes)), np.uint8)
    found = unitary_encodings(candidates, sample.reshape(-1, site_bytes))
    if stated is not None and stated.site_bytes == site_bytes and (stated in found or not found):
        return stated, ()  # damage is named better once all links are read
    if len(found) != 1:
        raise size_fault(extents, stated, length)
    if stated is None:
        return found[0], ()
    return found[0], (f"its header says {stated}, but it holds {found[0]}",)
