"""Plaquettes, the rectangle and Polyakov loops. Every call is collective."""

import numpy as np

from lattice_mpi.backends.program import Program
from lattice_mpi.kernels.gauge.observables import FORWARD_STEPS, extend_lines
from lattice_mpi.lattice.halo_field import HaloField
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.measurements.subject import Quarks, Record, Subject


def small_loops(subject: Subject) -> Record:
    """The means of Re Tr U / N over plaquettes and over rectangles.

    Where time differs from space, the two kinds of plaquette are also given apart.
    """
    gauge, inner = subject.gauge, subject.inner_slices
    record = {"plaquette": gauge.plaquette(), "rectangle": gauge.rectangle()}
    if not gauge.lattice.is_open and subject.action.anisotropy == 1:
        return record
    spatial, temporal = gauge.plaquettes_by_slice().T
    temporal = temporal[: len(temporal) - gauge.lattice.is_open]
    return {
        **record,
        "spatial_plaquette": spatial[inner].mean(),
        "temporal_plaquette": temporal[inner.start : inner.stop - gauge.lattice.is_open].mean(),
        "slices/spatial_plaquette": spatial,
        "slices/temporal_plaquette": temporal,
    }


def smeared_plaquette(quarks: Quarks) -> Record:
    """The plaquette of a species' links before they are represented, smeared or not."""
    return {"smeared_plaquette": quarks.gauge.plaquette()}


def polyakov_loops(subject: Subject) -> Record:
    """[direction, real or imaginary]: the mean of Tr U / N over the lines around the lattice.

    A line grows from every site, by one link at a time, so only neighbouring ranks talk.
    """
    gauge = subject.gauge
    lattice, links = gauge.lattice, gauge.links
    sums, extents = Sums(lattice.network), np.array(lattice.grid.extents)
    kernel = extend_lines(lattice.double.lanes, gauge.group, lattice.double.lane_bits)
    fields = [HaloField(lattice, links.space.reals, FORWARD_STEPS) for _ in range(2)]
    programs = []
    for lines, out in (fields, fields[::-1]):
        arguments = {"out": out.data, "lines": lines.data, "links": links.data}
        programs.append(Program(sums.over(lines.stencil_calls(kernel, sums.local, **arguments))))
    fields[0].assign((1.0, links))
    traces = np.zeros((4, 2))
    for length in range(2, extents.max() + 1):
        programs[length % 2]()
        traces[extents == length] = sums.total[:8].reshape(4, 2)[extents == length]
    return {"polyakov": traces / (lattice.grid.volume * gauge.group.colours)}
