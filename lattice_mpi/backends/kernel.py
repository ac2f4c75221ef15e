"""From a site formula to a native call.

A kernel is a Python function under `@Kernel`. Its positional parameters are fixed at compile time,
and its keyword-only ones are run-time `Argument`s. It runs once, inside a numba intrinsic, to write
the loop. Using it takes two steps:

    call = drift(lanes, theory).over(range(sites), links=links, momenta=momenta, step=step)
"""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from lattice_mpi.backends.cache import compile_cached, for_c, source_digest
from lattice_mpi.backends.cpu import threads
from lattice_mpi.backends.emitter import Argument, Emitter
from lattice_mpi.backends.program import NATIVE_FUNCTION, Call, address_of
from lattice_mpi.backends.vector import Lanes


class Kernel:
    """A site formula, generic until it is called with a vector type and its constants."""

    least_share = threads.LEAST_SHARE

    def __init__(self, formula: Callable[..., None]) -> None:
        self.formula = formula
        self.argument_names = inspect.getfullargspec(formula).kwonlyargs

    def __call__(self, lanes: Lanes, *constants: object) -> "CompiledKernel":
        return _specialise(self, lanes, constants)


class BlockKernel(Kernel):
    """One whose rows are so much work that a thread is worth waking for a single row."""

    least_share = 1


class CompiledKernel:
    """The C function `(arguments, begin, end, sums)` of one specialisation."""

    def __init__(self, function: Any, kernel: Kernel) -> None:
        self._function, self._kernel = function, kernel

    def over(
        self, rows: range, /, sums: np.ndarray | int = 0, **arguments: np.ndarray | int
    ) -> Call:
        """The call that works through `rows` and adds its sums to the float64 array `sums`."""
        values = [address_of(arguments[name]) for name in self._kernel.argument_names]
        bound = (np.array(values, dtype=np.int64), rows.start, rows.stop, sums)
        call = Call(self._function.address, bound, keeps=arguments)
        return threads.shared_out(call, self._kernel.least_share)


def _entry(arguments: int, begin: int, end: int, sums: int, _a: int, _b: int, _c: int) -> None:
    body(arguments, begin, end, sums)  # type: ignore[name-defined]  # noqa: F821


@cache
def _specialise(kernel: Kernel, lanes: Lanes, constants: tuple[object, ...]) -> CompiledKernel:
    def generate(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> None:
        # Otherwise registers are spilled to an unaligned stack, at up to a fifth of the time.
        builder.function.attributes.alignstack = 64
        builder.function.attributes.add("noinline")
        addresses, begin, end, sums = values
        table = Argument(builder, addresses, lanes)
        arguments = {name: table.address(slot) for slot, name in enumerate(kernel.argument_names)}
        emitter = Emitter(builder, lanes, begin, end)
        kernel.formula(emitter, *constants, **arguments)
        emitter.deliver_sums(sums)

    @intrinsic
    def body(_typing: Any, arguments: Any, begin: Any, end: Any, sums: Any) -> Any:
        return numba.void(arguments, begin, end, sums), generate

    name = kernel.formula.__name__
    key = (source_digest(Path(kernel.formula.__code__.co_filename)), name, lanes, constants)
    function = compile_cached(for_c(NATIVE_FUNCTION), _entry, name, key, body=body)
    return CompiledKernel(function, kernel)
