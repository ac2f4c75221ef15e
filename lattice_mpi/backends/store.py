"""The kernel cache's files: one for each compiled function, in a folder for each CPU and compiler.

A file appears whole or not at all, and starts with its checksum, since damaged machine code would
run. Whatever fails here costs a compilation, never the job. No call is collective.

A *bundle* holds the newest files, which one rank reads for all the others.
"""

import fcntl
import hashlib
import os
import sys
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

from lattice_mpi.backends.cpu import features

_FORMAT_VERSION = 3
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOCK_PATIENCE = 120.0  # seconds; after that a rank compiles for itself
_BUNDLE_BYTES = 8 << 20  # on every rank; the standard point's kernels take under 1 MB

_bundle: dict[str, bytes] | None = None
_reads_for_others = False


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def target_name() -> str:
    """Equal for processes that can run each other's compiled code."""
    compiler = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    flags = os.environ.get("NUMBA_ENABLE_AVX"), os.environ.get("NUMBA_OPT")
    cpu = features.description()
    return f"{cpu[0]}-{digest(_FORMAT_VERSION, cpu, compiler, flags)}"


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
    if _bundle and (code := _unpacked(_bundle.get(name, b""))):
        return code
    if folder := cache_folder():
        with suppress(OSError):
            path = folder / f"{name}.code"
            code = _unpacked(path.read_bytes())
            if _reads_for_others:
                with suppress(OSError):
                    os.utime(path)  # it was too old for this bundle, and will be in the next
            return code
    return None


def _unpacked(stored: bytes) -> bytes | None:
    checksum, packed = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return zlib.decompress(packed) if checksum == hashlib.sha256(packed).digest() else None


def write(name: str, code: bytes) -> None:
    if folder := cache_folder():
        unfinished = folder / f"{name}.{uuid.uuid4().hex}.part"
        packed = zlib.compress(code)
        try:
            unfinished.write_bytes(hashlib.sha256(packed).digest() + packed)
            unfinished.replace(folder / f"{name}.code")
        except OSError:
            with suppress(OSError):
                unfinished.unlink()


def read_bundle() -> dict[str, bytes]:
    """The newest files' contents by name, up to `_BUNDLE_BYTES`."""
    global _reads_for_others
    _reads_for_others = True
    bundle, room = {}, _BUNDLE_BYTES
    if folder := cache_folder():
        with suppress(OSError):
            for path in sorted(folder.glob("*.code"), key=os.path.getmtime, reverse=True):
                bundle[path.stem] = path.read_bytes()
                room -= len(bundle[path.stem])
                if room <= 0:
                    break
    return bundle


def hold_bundle(bundle: dict[str, bytes]) -> None:
    global _bundle
    _bundle = bundle


def holds_bundle() -> bool:
    return _bundle is not None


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
