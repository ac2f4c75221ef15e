"""Install the package as users do, outside the checkout. These tests need a package index."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.version import Version

from tests.support import REPOSITORY

pytestmark = pytest.mark.packaging

PROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
UV = (sys.executable, "-m", "uv")
SHORT = (
    "lattice.extents=4x4x4x4",
    "integrator.steps=3,1,2",
    "run.trajectories=50",
    "run.thermalise=20",
)


def call(*command, cwd=None, status=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=1200
    )
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout + done.stderr if status else done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A new git repository of the work tree's files, so that no stray file hides a missing one."""
    copy = tmp_path_factory.mktemp("repository")
    for name in call("git", "ls-files", "-z", cwd=REPOSITORY).split("\0")[:-1]:
        if os.path.lexists(REPOSITORY / name):
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(REPOSITORY / name, copy / name, follow_symlinks=False)
    identity = ("-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for step in (("init",), ("add", "."), (*identity, "commit", "-m", "Copy")):
        call("git", *step, cwd=copy)
    return copy


def uv_install(programs, *requirements, status=0):
    """The oldest releases that are allowed and have a wheel for this environment's Python."""
    options = ("--resolution=lowest-direct", "--only-binary=:all:", "--python", programs / "python")
    return call(*UV, "pip", "install", *options, *requirements, status=status)


def environment_on_the_lower_bounds(folder):
    extras = PROJECT["optional-dependencies"]
    ranges = [*PROJECT["dependencies"], *extras["mpich"], *extras["analysis"]]
    bounds = dict(re.fullmatch(r"([\w-]+)>=([\d.]+)", line).groups() for line in ranges)
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    programs = folder / "venv/bin"
    uv_install(programs, *ranges)
    script = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
    versions = call(programs / "python", "-c", script, *bounds).split()
    for (name, bound), version in zip(bounds.items(), versions, strict=True):
        if Version(version) != Version(bound):
            # Only a Python newer than our oldest may lack a wheel, and then no older one may fit.
            assert PROJECT["requires-python"] != ">={}.{}".format(*sys.version_info), name
            older = uv_install(programs, "--dry-run", *ranges, f"{name}<{version}", status=1)
            assert "No solution found" in older
    return programs


def scan_and_tune(programs, folder):
    command = programs / "lattice-mpi"
    call(command, "init", cwd=folder)
    assert os.access(folder / "jobscripts/submit", os.X_OK)
    short = [f"--set={change}" for change in SHORT]
    call(command, "-n", "2", "scan", "run.toml", "--mu", "0.1,0.3,0.6", *short, cwd=folder)
    tuned = json.loads(call(command, "tune", "runs/first", "--report=r.html", "--json", cwd=folder))
    assert len(tuned["steps"]) == 3
    assert tuned["acceptance"]["value"] >= 0.75
    assert "<figure" in (folder / "r.html").read_text()


def test_the_wheel_on_the_lower_bounds(repository, tmp_path):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
    (wheel,) = tmp_path.glob("*.whl")
    programs = environment_on_the_lower_bounds(tmp_path)
    uv_install(programs, "--no-index", wheel)  # so it has to accept what is there
    assert list(tmp_path.glob("venv/lib/*/site-packages/lattice_mpi/py.typed"))
    scan_and_tune(programs, tmp_path)
    script = (
        "import glob, lattice_mpi; run = lattice_mpi.load_run(glob.glob('runs/first/*mu0.3')[0]);"
        "print(len(run.to_pandas()), run.to_pyerrors()['plaquette'].N)"
    )
    assert call(programs / "python", "-c", script, cwd=tmp_path) == "30 30\n"
    # More colours take other paths through llvmlite.
    three_colours = [f"--set={change}" for change in (*SHORT, "lattice.group=SU3")]
    call(programs / "lattice-mpi", "check", "run.toml", *three_colours, cwd=tmp_path)
    # So do multigrid and the numbers of 16 bits.
    light = [f"--set={x}" for x in (*SHORT, "solver.method=multigrid", "solver.precision=half")]
    call(programs / "lattice-mpi", "run", "run.toml", *light, "--set=run.output=mg", cwd=tmp_path)


def test_the_git_url_on_the_newest_releases(repository, tmp_path):
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    programs = tmp_path / "venv/bin"
    call(programs / "pip", "install", "--no-compile", f"git+{repository.as_uri()}")
    assert "mpich" not in call(programs / "pip", "freeze").replace(str(repository), "")
    call(programs / "pip", "install", "mpich")
    scan_and_tune(programs, tmp_path)
