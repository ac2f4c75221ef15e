"""Compiled kernels are reused, and never when stale, damaged or meant for another CPU."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lattice_mpi
from lattice_mpi.errors import InputError
from lattice_mpi.kernels import cpu
from tests.support import finish

# Prints a number from a compiled kernel, and whether its formula had to be compiled.
SCRIPT = """
import numpy as np
from lattice_mpi.kernels import linear
from lattice_mpi.kernels.program import Program
from lattice_mpi.kernels.vector import Lanes

compiled, balanced_sum = [], linear._balanced_sum
linear._balanced_sum = lambda terms: compiled.append(1) or balanced_sum(terms)
field, sums = np.full(64, 3.0), np.zeros(16)
field = field[-field.ctypes.data % 64 // 8 :]
operands = np.array([field.ctypes.data] * 2)
Program([linear.real_inner(Lanes(2), 2).over(range(1), sums, operands=operands)])()
print(sums[0], "compiled" if compiled else "loaded")
"""


class Install:
    """A copy of the package, with a cache of its own."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        for part in ("kernels", "settings"):
            shutil.copytree(Path(lattice_mpi.__file__).parent / part, folder / "lattice_mpi" / part)
        shutil.copy(Path(lattice_mpi.__file__).with_name("errors.py"), folder / "lattice_mpi")
        (folder / "lattice_mpi" / "__init__.py").touch()

    def start(self, **variables):
        environment = os.environ | {"LATTICE_MPI_CACHE": str(self.cache)} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT], cwd=self.folder, env=environment, **pipes
        )

    def run(self, **variables):
        return printed(self.start(**variables))


def printed(process):
    done = finish(process)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_of_many_that_start_at_once_one_compiles(install):
    results = [printed(process) for process in [install.start() for _ in range(4)]]
    assert sorted(results) == ["36.0 compiled", *["36.0 loaded"] * 3]
    assert not list((install.folder / "lattice_mpi").rglob("*.nb[ic]")), "wrote into the install"


def test_an_edit_in_another_file_is_noticed(install):
    assert install.run() == "36.0 compiled"
    with (install.folder / "lattice_mpi/kernels/emitter.py").open("a") as source:
        source.write("add = Emitter.add_to_sum\n")
        source.write("Emitter.add_to_sum = lambda self, i, value: add(self, i, value + value)\n")
    assert install.run() == "72.0 compiled"


def test_another_cpu_has_its_own_code(install):
    assert install.run(NUMBA_CPU_NAME="generic") == "36.0 compiled"
    assert install.run() == "36.0 compiled"
    assert install.run(NUMBA_CPU_NAME="generic") == "36.0 loaded"


def test_damaged_code_is_compiled_again(install):
    install.run()
    (stored,) = install.cache.rglob("*real_inner*.nbc")
    data = bytearray(stored.read_bytes())
    data[len(data) // 2] ^= 1
    stored.write_bytes(data)
    assert [install.run(), install.run()] == ["36.0 compiled", "36.0 loaded"]


def test_an_unwritable_cache_falls_back_on_the_temporary_folder(install):
    install.cache.write_text("a file, so that not even root can make the folder")
    spare = install.folder / "spare"
    spare.mkdir()
    assert install.run(TMPDIR=str(spare)) == "36.0 compiled"
    assert install.run(TMPDIR=str(spare)) == "36.0 loaded"


@pytest.mark.parametrize(
    ("features", "bits"), [("+avx,+avx2,+avx512f", 512), ("+avx,-avx512f", 256), ("+neon", 128)]
)
def test_the_width_follows_the_cpu(features, bits, monkeypatch):
    monkeypatch.delenv("LATTICE_MPI_VECTOR_BITS", raising=False)
    monkeypatch.setattr(cpu, "description", lambda: ("some", features))
    assert cpu.vector_bits() == bits


def test_an_unknown_width_is_refused(monkeypatch):
    monkeypatch.setenv("LATTICE_MPI_VECTOR_BITS", "64")
    with pytest.raises(InputError, match="LATTICE_MPI_VECTOR_BITS = 64"):
        cpu.vector_bits()
