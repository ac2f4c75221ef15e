"""The messages in a log of Grid's, without what terminals and launchers add. Serial."""

import bz2
import gzip
import io
import json
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from lattice_mpi.errors import InputError

MAX_BYTES = 1 << 30  # unpacked
LONGEST_PREAMBLE = 20_000  # lines; a job script may print its whole environment first
LONGEST_LINE = 4096  # characters; bounds what is read of a file that has no lines
OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# Some messages lack their newline, so a line's message is what follows its last stamp.
STAMP = re.compile(r".*Grid\s+:\s+\w+\s+:(?:\s+[0-9.]+\s+s\s+:)?")
# As `srun --label`, Open MPI's `--tag-output` and MPICH's `-prepend-rank` write it.
RANK = re.compile(r"\s*(?:(\d+):\s|\[[^,\]]+,(\d+)\]<stdout>:|\[(\d+)\]\s)")


def is_grid_log(path: Path) -> bool:
    """Whether this is a file with Grid's stamp on an early line."""
    return path.is_file() and any(map(STAMP.match, islice(_lines(path), LONGEST_PREAMBLE)))


def messages(path: Path) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that the first rank stamped, with single spaces."""
    _check_size(path)
    for number, line in enumerate(_lines(path), start=1):
        # Without its newline, the last line may have lost digits.
        if line.endswith("\n") and (stamp := STAMP.match(line)):
            rank = RANK.match(line)
            if rank is None or not any(digits.strip("0") for digits in rank.groups("")):
                yield number, " ".join(line[stamp.end() :].split())


def _check_size(path: Path) -> None:
    with _unpacked(path) as file:
        file.seek(MAX_BYTES)
        if file.read(1):
            raise InputError(
                f"{path}: is larger than the limit of {MAX_BYTES >> 30} GB for a log of Grid's, "
                "unpacked; give its first part, which may end anywhere"
            )


def _lines(path: Path) -> Iterator[str]:
    with _unpacked(path) as file:
        encoding = json.detect_encoding(file.read(4))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, "replace") as text:
            while line := text.readline(LONGEST_LINE):
                yield COLOUR.sub("", line)


@contextmanager
def _unpacked(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            start = file.read(8)
        opener = next((x for mark, x in OPENERS.items() if start.startswith(mark)), open)
        with opener(path, "rb") as file:
            yield file
    except EOFError:
        return  # a compressed file that was cut short is a log that was cut short
    except (OSError, lzma.LZMAError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None
