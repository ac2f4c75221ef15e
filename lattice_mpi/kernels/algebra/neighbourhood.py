"""The matrices around one site, for kernels that walk along links.

A field of matrices is [site, index, real, lane], such as the links with their direction as the
index. A row of a stencil holds a site, then an entry for each of its `Steps`; `lattice.halo_field`
makes the stencil and fills the halo.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lattice_mpi.backends.argument import Argument, Integer
from lattice_mpi.backends.emitter import Emitter
from lattice_mpi.kernels.algebra.matrices import calculator
from lattice_mpi.theory.groups import MatrixKind

Steps = tuple[tuple[int, ...], ...]

UNIT = np.eye(4, dtype=int)  # UNIT[mu] is one step along μ
_MOST_EXPECTED = 32  # reals; the products of larger matrices outlast the wait for memory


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
    ) -> None:
        self.matrices, self._k = calculator(k, kind), k
        self.kind, self._lane_bits, self._steps = kind, lane_bits, steps
        self._links, self._stencil = links, stencil
        self._expected: set[tuple[int, ...]] = set()
        self._first = row * (1 + len(steps))
        self.site = stencil.entry(self._first)

    def matrix(
        self, field: Argument, index: int, per_site: int, step: np.ndarray | None = None
    ) -> Any:
        """One of the `per_site` matrices that a field has at x + step."""
        step = np.zeros(4, dtype=int) if step is None else step
        site = entry = self.site
        if step.any():
            entry = self._stencil.entry(self._first + 1 + self._steps.index(tuple(step)))
            site = entry.site
        self._expect(field, (site + 1) * per_site + index, index, step)
        bits = [self._lane_bits[axis] for axis in np.flatnonzero(step)]
        return self.matrices.load(field, site * per_site + index, entry, *bits)

    def _expect(self, field: Argument, place: Integer, index: int, step: np.ndarray) -> None:
        """At a matrix's first use, name that of the next row."""
        is_cached = step[2:].any() and not step[:2].any()  # a neighbour in y and z alone
        key = id(field), index, *step
        if self.kind.reals <= _MOST_EXPECTED and not is_cached and key not in self._expected:
            self._expected.add(key)
            self._k.expect(field.part(place, self.kind.reals))

    def link(self, mu: int, step: np.ndarray | None = None) -> Any:
        """U_μ(x + step)."""
        return self.matrix(self._links, mu, 4, step)

    def leg(self, mu: int, sign: int, start: np.ndarray) -> Any:
        """The link that leads from x + start one step along ±μ."""
        if sign > 0:
            return self.link(mu, start)
        return self.matrices.dagger(self.link(mu, start - UNIT[mu]))
