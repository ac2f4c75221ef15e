"""Read a text file that a person typed, whatever editor saved it, and write one safely."""

import json
import os
import secrets
import zlib
from contextlib import suppress
from pathlib import Path

from lattice_mpi.errors import InputError, explaining_write_errors


def read_text(path: Path, limit_bytes: int = 2**18, errors: str = "strict") -> str:
    """The text of a Unicode file, with Unix line ends. `errors` is as in `bytes.decode`."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit_bytes + 1)
        if len(data) > limit_bytes:
            raise InputError(f"{path}: is larger than the limit of {limit_bytes // 1024} kB")
        # Four bytes tell UTF-8 from UTF-16. A guess at a code page could spoil a path.
        text = data.decode(json.detect_encoding(data), errors)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line, name = error.object.count(b"\n", 0, error.start) + 1, error.encoding.upper()
        raise InputError(f"{path}: line {line} is not {name} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_text(path: Path, text: str, overwrite: bool = False) -> None:
    """Write a file whole or not at all."""
    refuse_existing(path, overwrite)
    with explaining_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = partial_file(path)
        try:
            # A name from the file system need not be UTF-8.
            partial.write_text(text, encoding="utf-8", errors="backslashreplace")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def partial_file(path: Path) -> Path:
    """A name under which to write `path`. Any that a killed job left for it is removed."""
    prefix = f".{zlib.crc32(os.fsencode(path.name)):08x}-"
    with suppress(OSError):
        for stale in path.parent.glob(f"{prefix}*.partial*"):
            stale.unlink()
    # A fresh one each time: the ranks of a dying job may still be writing to the last.
    return path.with_name(f"{prefix}{secrets.token_hex(8)}.partial")


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise unless a new file may take this name."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: exists; choose another name, or give --overwrite")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a regular file; choose another name")
