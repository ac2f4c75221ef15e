"""The contraction of a propagator into meson densities."""

import numpy as np

from lattice_mpi.backends.argument import Argument
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.backends.kernel import Kernel
from lattice_mpi.kernels.algebra.numbers import Complex, dot, matmul
from lattice_mpi.kernels.algebra.spin import gamma

CHANNELS = ("c_pp", "c_ap", "c_v")


@Kernel
def meson_densities(k: Emitter, *, out: Argument, columns: Argument, colours: Argument) -> None:
    """out[site, channel] = Tr S†S, -Tr S†γ_t S, and the mean over i of Tr S† γ5γ_i S γ_iγ5.

    `columns` lists four spinor fields, one for each spin of the source. The trace runs over both
    spins and over the sink's colour.
    """
    gamma5 = np.diag([1.0, 1.0, -1.0, -1.0])
    for site in k.rows():
        totals = k.variable([0.0] * len(CHANNELS))
        for colour in k.count_to(colours):
            places = [(site * 4 + spin) * colours + colour for spin in range(4)]
            s = np.array(
                [[Complex(*columns.field(j).load(at, 2)) for j in range(4)] for at in places]
            )
            turned = (matmul(matmul(gamma5 @ gamma(i), s), gamma(i) @ gamma5) for i in (1, 2, 3))
            images = s, matmul(-gamma(0), s), sum(turned) * (1 / 3)
            densities = (dot(s.conj().flat, np.ravel(image)).real for image in images)
            totals.set([a + b for a, b in zip(totals.get(), densities, strict=True)])
        out.store(site, totals.get())
