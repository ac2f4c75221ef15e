"""What many tests need: the reference data, the command line, several ranks, a small run file."""

import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from lattice_mpi.parallel.launcher import launcher_environment
from lattice_mpi.settings.writer import format_value

REPOSITORY = Path(__file__).resolve().parents[2]
_SHARED = REPOSITORY.parent / "shared"
NO_THIRD_PARTY_FILES = "needs the third-party files in ../shared/files"

SMALL_RUN = {
    "lattice.extents": [4, 4, 4, 4],
    "action.beta": 2.2,
    "action.mass": -0.5,
    "action.mu": [0.3],
    "integrator.tau": 0.2,
    "integrator.steps": [1, 1, 1],
    "run.trajectories": 2,
    "run.output": "out",
    "run.seed": 1,
}


def data(name):
    """A file of `tests/data`."""
    return REPOSITORY / "tests/data" / name


def shared(name):
    """One of other people's files, which lie beside the repository and may not be copied into it.

    Without their folder the test is skipped. That is the only skip that CI allows.
    """
    if not (_SHARED / "files").is_dir():
        pytest.skip(NO_THIRD_PARTY_FILES)
    assert (_SHARED / name).exists(), f"{_SHARED / name} is missing"
    return _SHARED / name


def write_run_file(folder, changes=(), name="run.toml"):
    """A run file for a 4⁴ lattice. None removes a key; no mass makes it pure gauge theory."""
    changes = dict(changes)
    if changes.get("action.mass", 0) is None:
        changes = {"action.mu": None, "integrator.steps": [2]} | changes
    lines = [
        f"{key} = {format_value(str(value) if isinstance(value, Path) else value)}\n"
        for key, value in (SMALL_RUN | changes).items()
        if value is not None
    ]
    path = Path(folder, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(lines), encoding="utf-8")
    return path


class Finished(subprocess.CompletedProcess):
    @property
    def json(self):
        """Standard output, which must be one strict JSON object."""
        return json.loads(self.stdout, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


def start_cli(*arguments, ranks=None, env=None, **popen):
    """Start `lattice-mpi`, by default with both outputs piped. `env` adds variables."""
    launch = [] if ranks is None else ["-n", ranks]
    return _start([sys.executable, "-m", "lattice_mpi", *launch, *arguments], env, **popen)


def cli(*arguments, ranks=None, status=0, timeout=300, cwd=None, env=None):
    """Run `lattice-mpi` to its end, which must have `status` (None: any) and no traceback."""
    done = finish(start_cli(*arguments, ranks=ranks, cwd=cwd, env=env), timeout)
    assert "Traceback" not in done.stderr, done.stderr
    assert status in (None, done.returncode), f"status {done.returncode}\n{done.stderr}"
    return done


def python_on_ranks(ranks, *arguments, timeout=300, env=None):
    """Run Python with these arguments on `ranks` ranks, whatever comes of it."""
    launch = [] if ranks == 1 else [sys.executable, "-m", "tests.support.launch", ranks]
    return finish(_start([*launch, sys.executable, *arguments], env, cwd=REPOSITORY), timeout)


def on_ranks(ranks, function, *arguments, timeout=300, env=None):
    """Each rank's result of a module-level function, called in new processes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "call").write_bytes(pickle.dumps((function, arguments)))
        # `-m mpi4py` ends all ranks if one raises.
        worker = ["-m", "mpi4py", "-m", "tests.support.worker", folder]
        done = python_on_ranks(ranks, *worker, timeout=timeout, env=env)
        assert done.returncode == 0, done.stdout + done.stderr
        return [pickle.loads(Path(folder, str(rank)).read_bytes()) for rank in range(ranks)]


def finish(process, timeout=300):
    """Wait for a process; one that outlasts `timeout` is killed, and fails the test."""
    with process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired as expired:
            process.kill()
            pytest.fail(f"{process.args} still ran after {timeout} s\n{expired.stderr}")
    return Finished(process.args, process.returncode, stdout, stderr)


def _start(command, env, **popen):
    # os.environ is the environment from before MPI started in this process, if it has: the
    # variables that MPI adds would make a child try to join this process's job.
    environment = launcher_environment() | {name: str(value) for name, value in (env or {}).items()}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | popen
    return subprocess.Popen(list(map(str, command)), env=environment, **options)
