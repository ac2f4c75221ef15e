"""From a site formula to a call.

A kernel is a Python function under `@Kernel`. Its positional parameters are fixed at compile time,
and its keyword-only ones are run-time `Argument`s. Using it takes two steps:

    call = drift(lanes, theory).over(range(sites), links=links, momenta=momenta, step=step)
"""

from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np

from lattice_mpi.backends.cpu.compiler import NativeKernel
from lattice_mpi.backends.program import Call
from lattice_mpi.backends.vector import Lanes


class CompiledKernel(Protocol):
    def over(
        self, rows: range, /, sums: np.ndarray | int = 0, **arguments: np.ndarray | int
    ) -> Call:
        """The call that works through `rows` and adds its sums to the float64 array `sums`."""


class Kernel:
    """A site formula, generic until it is called with a vector type and its constants."""

    has_long_rows = False

    def __init__(self, formula: Callable[..., None]) -> None:
        self.formula = formula

    def __call__(self, lanes: Lanes, *constants: object) -> CompiledKernel:
        return _specialise(self, lanes, constants)


class BlockKernel(Kernel):
    """One whose rows are so much work that a thread is worth waking for a single row."""

    has_long_rows = True


@cache
def _specialise(kernel: Kernel, lanes: Lanes, constants: tuple[object, ...]) -> CompiledKernel:
    return NativeKernel(kernel.formula, lanes, constants, kernel.has_long_rows)
