"""The failures that a user is told about in one message, with no traceback.

Contract: on several ranks, every rank raises the same error. A failure that one rank may meet
alone goes through `parallel.collective` first.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_FULL = "free some space or raise the quota, then run the same command again"
_CLOSED = "make the folder writable, or choose another"
_CURES = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EFBIG: "raise the limit on file size (ulimit -f)",
    errno.EROFS: _CLOSED,
    errno.EACCES: _CLOSED,
    errno.EPERM: _CLOSED,
}


class LatticeError(Exception):
    """A job failed; the message names the cause and, where there is one, the cure."""

    exit_status = 1


class InputError(LatticeError):
    """A setting, an argument or an input file is at fault."""

    exit_status = 2


class SolverError(LatticeError):
    """A linear solve did not reach its tolerance."""


class Stopped(LatticeError):
    """The job stopped cleanly, and the same command resumes it."""

    exit_status = 75


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into a message that names `path`, the cause and the cure."""
    try:
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "check the file system")
        raise LatticeError(f"cannot write {path}: {error.strerror or error}; {cure}") from error
