"""The kernel cache's files: one for each compiled function, in a folder for each CPU and compiler.

A file appears whole or not at all, and starts with its checksum, since damaged machine code would
run. Whatever fails here costs a compilation, never the job. No call is collective.
"""

import fcntl
import hashlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

from lattice_mpi.kernels import cpu

_FORMAT_VERSION = 2
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOCK_PATIENCE = 120.0  # seconds; after that a rank compiles for itself


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def target_name() -> str:
    """Equal for processes that can run each other's compiled code."""
    compiler = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    flags = os.environ.get("NUMBA_ENABLE_AVX"), os.environ.get("NUMBA_OPT")
    return f"{cpu.description()[0]}-{digest(_FORMAT_VERSION, cpu.description(), compiler, flags)}"


def _candidate_roots() -> Iterator[Path]:
    if chosen := os.environ.get("LATTICE_MPI_CACHE"):
        yield Path(chosen)
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        yield Path(home) / "lattice-mpi"
    private = Path(tempfile.gettempdir()) / f"lattice-mpi-{os.getuid()}"
    with suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        # Anyone can write to the temporary folder, and we run what we find.
        if private.lstat().st_uid == os.getuid():
            yield private


@cache
def cache_folder() -> Path | None:
    """Where this CPU's compiled kernels are kept; None if nowhere is writable."""
    for root in _candidate_roots():
        folder = root / target_name()
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return None


def read(name: str) -> bytes | None:
    """The code stored under a name, unless there is none or it is damaged."""
    if folder := cache_folder():
        with suppress(OSError):
            stored = (folder / f"{name}.code").read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                return code
    return None


def write(name: str, code: bytes) -> None:
    if folder := cache_folder():
        unfinished = folder / f"{name}.{uuid.uuid4().hex}.part"
        try:
            unfinished.write_bytes(hashlib.sha256(code).digest() + code)
            unfinished.replace(folder / f"{name}.code")
        except OSError:
            with suppress(OSError):
                unfinished.unlink()


@contextmanager
def turn_to_compile(name: str) -> Iterator[bytes | None]:
    """Wait while another process compiles `name`. Gives its code, or None if the turn is ours.

    The lock only saves work: without it each process compiles.
    """
    with ExitStack() as held:
        code = None
        if folder := cache_folder():
            with suppress(OSError):  # a full disk, or a file system without locks
                lock = held.enter_context((folder / f"{name}.lock").open("a"))
                code = _wait(lock.fileno(), name)
        yield code


def _wait(lock: int, name: str) -> bytes | None:
    start = time.monotonic()
    while (waited := time.monotonic() - start) < _LOCK_PATIENCE:
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        time.sleep(0.05 + waited / 10)  # ever more seldom: a thousand ranks may be asking
        if code := read(name):
            return code
    return read(name)
