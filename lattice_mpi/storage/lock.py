"""One job at a time in a folder, on file systems without locks too.

Each job makes a lock file of its own, named after its process, and then looks for others. It
touches the file every few seconds. The lock of a process that is gone from this host is cleared at
once; one from another host is cleared when it has not been touched for the timeout. Only time
stamps of files are compared, so the hosts' clocks need not agree.

`locked` and `Lock.confirm` are collective; `holder` is serial and only reads.
"""

import hashlib
import json
import logging
import os
import random
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lattice_mpi.errors import LatticeError, explaining_write_errors
from lattice_mpi.parallel.collective import SERIAL, Comm, on_root
from lattice_mpi.settings.model import RunSettings

LOCK_FORMAT_VERSION = 1
_HEARTBEAT_SECONDS = 2.0
_ATTEMPTS = 3
_NAME = re.compile(r"lock-(?P<host>[0-9a-f]+)-(?P<pid>\d+)-(?P<birth>\d+)\.json")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lock:
    """A folder's lock, which rank 0 holds."""

    path: Path
    comm: Comm

    def confirm(self) -> None:
        """Collective: raise if another job has taken this one for dead, as after a suspension."""
        if not on_root(self.comm, lambda: _touched(self.path) is not None):
            raise LatticeError(
                f"{self.path.parent}: this job's lock is gone, so another job may have taken the "
                "folder over; ending without writing more"
            )


@contextmanager
def locked(
    folder: Path, comm: Comm = SERIAL, timeout: float = RunSettings.lock_timeout
) -> Iterator[Lock]:
    """Collective: make the folder if need be, and hold it; raise if a live job does."""
    with explaining_write_errors(folder):
        path = on_root(comm, lambda: _acquire(folder, timeout))
    done = threading.Event()
    heart = threading.Thread(target=_beat, args=(path, timeout, done), daemon=True)
    if comm.rank == 0:
        heart.start()
    try:
        yield Lock(path, comm)
    finally:
        if comm.rank == 0:
            done.set()
            heart.join()
            with suppress(OSError):
                path.unlink()


def holder(folder: Path, timeout: float) -> str | None:
    """The job that seems to be working in a folder, in words; None if there is none."""
    for path in _locks(folder):
        alive = _alive_here(path)
        if alive is None:
            alive = time.time() - (_touched(path) or 0) < timeout
        if alive:
            return _describe(path)
    return None


def _acquire(folder: Path, timeout: float) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    own = folder / f"lock-{_host()}-{os.getpid()}-{_birth(os.getpid())}.json"
    if own.exists():
        raise _in_use(own)
    owner = {
        "format_version": LOCK_FORMAT_VERSION,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
    }
    for _ in range(_ATTEMPTS):
        try:
            with explaining_write_errors(own):
                own.write_text(json.dumps(owner) + "\n")
            others = (path for path in _locks(folder) if path != own)
            rival = next((path for path in others if _survives(path, own, timeout)), None)
        except BaseException:
            own.unlink(missing_ok=True)
            raise
        if rival is None:
            return own
        # Two jobs that start together see each other. Both step back, and one returns first.
        own.unlink(missing_ok=True)
        time.sleep(random.SystemRandom().uniform(0.02, 0.3))
    raise _in_use(rival or own)


def _survives(path: Path, own: Path, timeout: float) -> bool:
    """Whether a lock's job is alive. If not, the lock is removed."""
    alive = _alive_here(path)
    if alive is None:
        alive = _beats(path, own, timeout)
    if not alive:
        path.unlink(missing_ok=True)
    return alive


def _beats(path: Path, own: Path, timeout: float) -> bool:
    """Watch another host's lock until it is touched, or has been silent for the timeout."""
    first = _touched(path)
    if first is None:
        return False
    remaining = timeout - max(0.0, own.stat().st_mtime - first)
    started = time.monotonic()
    announced = False
    while (waited := time.monotonic() - started) < remaining:
        time.sleep(0.1)
        if (latest := _touched(path)) != first:
            return latest is not None
        if waited > 2 * _HEARTBEAT_SECONDS and not announced:
            announced = True
            message = "%s is locked by %s, which is silent; taking over in %.0f s if it stays so"
            _log.warning(message, path.parent, _describe(path), remaining - waited)
    return False


def _beat(path: Path, timeout: float, done: threading.Event) -> None:
    while not done.wait(min(_HEARTBEAT_SECONDS, timeout / 5)):
        with suppress(OSError):  # `Lock.confirm` reports a lost lock
            os.utime(path)


def _in_use(path: Path) -> LatticeError:
    return LatticeError(
        f"{path.parent} is in use by {_describe(path)}; wait for that job, stop it, or choose "
        "another run.output"
    )


def _locks(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _NAME.fullmatch(path.name))


def _touched(path: Path) -> float | None:
    try:
        with path.open("rb") as stream:  # opening makes NFS ask the server
            return os.fstat(stream.fileno()).st_mtime
    except FileNotFoundError:
        return None


def _describe(path: Path) -> str:
    try:
        owner = json.loads(path.read_text())
        job = f" (SLURM job {owner['slurm_job']})" if owner["slurm_job"] else ""
        return f"process {owner['pid']} on {owner['host']}{job}"
    except (OSError, ValueError, KeyError):
        return "another job"


def _alive_here(path: Path) -> bool | None:
    """Whether the lock's process runs; None if it belongs to another host."""
    name = _NAME.fullmatch(path.name)
    if name is None or name["host"] != _host():
        return None
    return _birth(int(name["pid"])) == int(name["birth"])


def _host() -> str:
    """Equal for processes that can see each other: same machine, boot and container."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(os.readlink("/proc/self/ns/pid"))
    # Sites may hide other users' processes.
    marks.append(str(os.getuid()))
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def _birth(pid: int) -> int | None:
    """When a process started, which tells it from a later one with its number; None if it ended."""
    try:
        if not Path("/proc/self/stat").exists():
            os.kill(pid, 0)
            return 0
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state in "ZX" else int(fields[18])
