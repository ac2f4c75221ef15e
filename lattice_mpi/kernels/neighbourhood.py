"""The matrices around one site, for kernels that walk along links.

A field of matrices is [site, index, real, lane], such as the links with their direction as the
index. A row of a stencil holds a site, then an entry for each of its `Steps`; `lattice.halo_field`
makes the stencil and fills the halo.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lattice_mpi.kernels.emitter import LOOKAHEAD, Argument, Emitter, Integer
from lattice_mpi.kernels.matrices import InRegisters, calculator
from lattice_mpi.theory.groups import MatrixKind

Steps = tuple[tuple[int, ...], ...]

UNIT = np.eye(4, dtype=int)  # UNIT[mu] is one step along μ


def steps_of(displacements: Iterable[np.ndarray]) -> Steps:
    """The distinct displacements, in order, without the one that stays put."""
    return tuple(dict.fromkeys(tuple(step.tolist()) for step in displacements if step.any()))


class Neighbourhood:
    """Matrices near one row's site, in that site's lanes. `matrices` multiplies them."""

    def __init__(
        self,
        k: Emitter,
        kind: MatrixKind,
        lane_bits: tuple[int, ...],
        steps: Steps,
        links: Argument,
        stencil: Argument,
        row: Integer,
        matrices: InRegisters | None = None,
    ) -> None:
        self.matrices = matrices or calculator(k, kind)
        self._kind, self._lane_bits, self._steps = kind, lane_bits, steps
        self._links, self._stencil = links, stencil
        self._first = row * (1 + len(steps))
        self.site = stencil.entry(self._first)

    def prefetch(self, mu: int) -> None:
        """Ask for U_μ where a later row will need it. Neighbours in y and z are in the cache."""
        for column, step in enumerate(self._steps, start=1):
            if not any(step[2:]):
                ahead = self._stencil.entry(self._first + column).site + LOOKAHEAD
                self._links.prefetch(ahead * 4 + mu, self._kind.reals)

    def matrix(
        self, field: Argument, index: int, per_site: int, step: np.ndarray | None = None
    ) -> Any:
        """One of the `per_site` matrices that a field has at x + step."""
        if step is None or not step.any():
            return self.matrices.load(field, self.site * per_site + index, self.site)
        entry = self._stencil.entry(self._first + 1 + self._steps.index(tuple(step)))
        bits = [self._lane_bits[axis] for axis in np.flatnonzero(step)]
        return self.matrices.load(field, entry.site * per_site + index, entry, *bits)

    def link(self, mu: int, step: np.ndarray | None = None) -> Any:
        """U_μ(x + step)."""
        return self.matrix(self._links, mu, 4, step)

    def leg(self, mu: int, sign: int, start: np.ndarray) -> Any:
        """The link that leads from x + start one step along ±μ."""
        if sign > 0:
            return self.link(mu, start)
        return self.matrices.dagger(self.link(mu, start - UNIT[mu]))
