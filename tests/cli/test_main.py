import argparse
import inspect
import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import lattice_mpi
from lattice_mpi.cli.main import COMMANDS, _parse
from lattice_mpi.cli.output import as_json
from tests.support import cli, finish, python_on_ranks, start_cli


def test_version_and_help():
    assert cli("--version").stdout == f"lattice-mpi {lattice_mpi.__version__}\n"
    listing = cli("--help").stdout
    assert all(f"\n  {name} " in listing for name in COMMANDS)


def test_every_command_has_help_that_starts_neither_mpi_nor_numba():
    script = """
import contextlib, sys
from lattice_mpi.cli.main import COMMANDS, main
for name in COMMANDS:
    with contextlib.suppress(SystemExit):
        main([name, "--help"])
sys.exit(", ".join({"mpi4py.MPI", "numba"} & set(sys.modules)) or 0)
"""
    done = python_on_ranks(1, "-c", script)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("usage: lattice-mpi") == len(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_a_documented_public_function(name):
    assert getattr(lattice_mpi, name.replace("-", "_")).__doc__


@pytest.mark.parametrize("name", [name.replace("-", "_") for name in COMMANDS])
def test_every_argument_is_a_parameter_of_the_function(name):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"lattice_mpi.cli.{name}").add_arguments(parser)
    inspect.signature(getattr(lattice_mpi, name)).bind(**{x.dest: None for x in parser._actions})


def test_every_public_name_has_a_typed_import():
    source = Path(lattice_mpi.__file__).read_text()
    for name, module in lattice_mpi._EXPORTS.items():
        assert f"from lattice_mpi.{module} import {name} as {name}\n" in source
        assert getattr(lattice_mpi, name).__name__ == name


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["runn"], "invalid choice: 'runn'"),
        (["run"], "RUN.toml"),
        (["doctor", "-n", "0"], "from 1 up"),
        (["status", "x", "-n", "999999"], "with mpirun or srun"),
        (["scan", "x", "--mu", "0.1,nan"], "list of numbers"),
        (["status", "x", "--set", "run.seed=1"], "status reads no run file"),
    ],
)
def test_a_bad_command_line_has_status_2(words, message):
    done = cli(*words, "--json", status=2)
    assert message in done.stderr
    assert message in done.json["error"]


def test_shared_flags_stand_on_either_side_and_values_may_be_negative():
    words = "--set a=1 -n 2 --json scan x.toml --mu 0.1 --mass -0.7,-.75 --set b=2 --threads 3"
    _, _, arguments = _parse(words.split())
    assert (arguments.ranks, arguments.json, arguments.threads) == (2, True, 3)
    assert (arguments.overrides, arguments.mass) == (["a=1", "b=2"], (-0.7, -0.75))


def test_json_is_strict():
    result = {"a": np.array([1.0, np.nan]), "b": {"c": (np.int64(2), -np.inf)}, "d": Path("x")}
    assert json.loads(as_json(result)) == {"a": [1.0, None], "b": {"c": [2, None]}, "d": "x"}


def test_a_closed_pipe_ends_a_command_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    done = finish(start_cli("init", tmp_path, stdout=writing))
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, "")


def test_blas_starts_no_threads():
    script = (
        "from lattice_mpi.cli.main import main; main(['status', 'absent']); import numpy, os;"
        "numpy.ones((99, 99)) @ numpy.ones((99, 99)); print(len(os.listdir('/proc/self/task')))"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.stdout == b"1\n"
