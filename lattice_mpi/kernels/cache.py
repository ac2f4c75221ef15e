"""Compile functions with numba, and keep the machine code safely on disk.

Numba's own cache notices neither an edit in another file nor two processes that add to one index.
So the folder is named after the CPU and the compiler, and each function has files of its own, named
after its specialisation and its `source_digest`. Compiled code may therefore call into its own
module, `kernels/` and `theory/`, and nothing else.
"""

import fcntl
import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lattice_mpi.kernels import cpu

_LOCK_PATIENCE = 120.0  # seconds; after that a rank compiles for itself


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


_PACKAGE = Path(__file__).parents[1]
# Read at import, so that an upgrade under a live job cannot file old code under a new name.
_SOURCES = {
    f"{folder}.{path.stem}": path.read_text(encoding="utf-8")
    for folder in ("kernels", "theory")
    for path in (_PACKAGE / folder).glob("*.py")
}


def _imported_modules(source: str) -> Iterator[str]:
    """Those of `_SOURCES` that a source imports; a stray word may add one, which is harmless."""
    for module, names in re.findall(r"from lattice_mpi\.([\w.]+) import (\([^)]*\)|.*)", source):
        candidates = (module, *(f"{module}.{name}" for name in re.findall(r"\w+", names)))
        yield from filter(_SOURCES.__contains__, candidates)


@cache
def source_digest(path: Path) -> str:
    """Of a file, and of all in `kernels/` and `theory/` that it imports, however indirectly."""
    own = _SOURCES.get(f"{path.parent.name}.{path.stem}") or path.read_text(encoding="utf-8")
    reached: set[str] = set()
    waiting = set(_imported_modules(own))
    while waiting:
        reached |= waiting
        waiting = {found for m in waiting for found in _imported_modules(_SOURCES[m])} - reached
    return _digest(own, [_SOURCES[module] for module in sorted(reached)])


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
    compiler = (sys.version, version("numba"), version("llvmlite"), version("numpy"))
    flags = os.environ.get("NUMBA_ENABLE_AVX"), os.environ.get("NUMBA_OPT")
    name = f"{cpu.description()[0]}-{_digest(cpu.description(), compiler, flags)}"
    for root in _candidate_roots():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


def compile_cached(
    compiler: Callable[..., Any],
    function: Callable[..., Any],
    label: str = "",
    key: object = (),
    **names: object,
) -> Any:
    """Compile `function` now with `compiler(cache=...)`, a numba decorator with a signature.

    `names` are added to the function's globals, and `repr(key)` must determine them.
    """
    import numba

    source = source_digest(Path(function.__code__.co_filename))
    name = f"{label or function.__name__}_{_digest(source, function.__name__, key)}"
    special = types.FunctionType(function.__code__, {**function.__globals__, **names}, name)
    special.__qualname__ = name
    folder = cache_folder()
    if folder is not None:
        usual_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        try:
            with _taking_turns(folder, name):
                compiled = compiler(cache=True)(special)
                _seal(folder, name)
                return compiled
        except (OSError, EOFError, pickle.UnpicklingError):
            pass  # a full disk costs a compilation, not the job
        finally:
            numba.config.CACHE_DIR = usual_folder  # type: ignore[attr-defined]
    return compiler(cache=False)(special)


def _stored_files(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(f"*/*.{name}-*.nb[ic]"))


def _stored_digest(folder: Path, name: str) -> str:
    return _digest([path.read_bytes() for path in _stored_files(folder, name)])


def _is_sealed(folder: Path, name: str) -> bool:
    try:
        return (folder / f"{name}.seal").read_bytes() == _stored_digest(folder, name).encode()
    except OSError:
        return False


def _seal(folder: Path, name: str) -> None:
    """Record the stored files' checksum: numba would run damaged machine code."""
    if not _is_sealed(folder, name):
        with suppress(OSError):
            (folder / f"{name}.seal").write_text(_stored_digest(folder, name))


@contextmanager
def _taking_turns(folder: Path, name: str) -> Iterator[None]:
    """Let one process compile while the others wait, and clear away what is not sealed.

    The lock only saves work. Without it each process compiles, and numba renames whole files.
    """
    if _is_sealed(folder, name):
        yield
        return
    with (folder / f"{name}.lock").open("a") as lock:
        deadline = time.monotonic() + _LOCK_PATIENCE
        while time.monotonic() < deadline and not _is_sealed(folder, name):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
            except OSError:
                break  # a file system without locks
        if not _is_sealed(folder, name):
            for path in _stored_files(folder, name):
                path.unlink(missing_ok=True)
        yield
