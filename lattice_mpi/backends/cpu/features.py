"""What this CPU can do. Imports llvmlite, but not numba."""

import os
from functools import cache

from llvmlite import binding

from lattice_mpi.errors import InputError

_WIDTH_VARIABLE = "LATTICE_MPI_VECTOR_BITS"


@cache
def description() -> tuple[str, str]:
    """The name and the features of the CPU that numba compiles for."""
    asked = os.environ.get("NUMBA_CPU_NAME", "")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        # LLVM also calls a CPU "generic" that is newer than itself; numba then uses its features.
        features = "" if asked.lower() == "generic" else binding.get_host_cpu_features().flatten()
    return asked or binding.get_host_cpu_name(), features


def vector_bits() -> int:
    """The width of the kernels' vectors. Any width runs on any CPU; the native one is fastest."""
    asked = os.environ.get(_WIDTH_VARIABLE)
    if asked:
        if asked not in ("128", "256", "512"):
            raise InputError(f"{_WIDTH_VARIABLE} = {asked}: use 128, 256 or 512, or unset it")
        return int(asked)
    features = description()[1].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128
