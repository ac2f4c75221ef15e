"""The STREAM triad, which measures the memory's bandwidth."""

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel


@Kernel
def triad(k: Emitter, reals: int, *, a: Argument, b: Argument, c: Argument) -> None:
    """a = b + 3 c."""
    for row in k.rows():
        pairs = zip(b.load(row, reals), c.load(row, reals), strict=True)
        a.store(row, [first + 3.0 * second for first, second in pairs])
