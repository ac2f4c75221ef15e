"""From the loops that start with a link to the force on that link."""

from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument, Integer
from lattice_mpi.kernels.algebra.arrays import Array, Arrays
from lattice_mpi.kernels.algebra.colour import imaginary_trace
from lattice_mpi.kernels.algebra.numbers import Complex


def add_force(
    arrays: Arrays, generators: np.ndarray, out: Argument, link: Integer, factor: Any, loops: Array
) -> Any:
    """out += factor · f on one link, with f_a = Im Tr(T_a loops). Returns Σ f_a².

    A kernel may use only one set of generators.
    """

    def project(traces: Array, loops: Array) -> None:
        for a, generator in enumerate(generators):
            traces[0, a] = Complex(imaginary_trace(generator, loops))

    arrays.call("project", project, traces := arrays.new(1, len(generators), real=True), loops)
    force = [traces[0, a].real for a in range(len(generators))]
    old = out.load(link, len(force))
    out.store(link, [p + factor * f for p, f in zip(old, force, strict=True)])
    return sum(f * f for f in force)
