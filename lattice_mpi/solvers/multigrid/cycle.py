"""One cycle, z ≈ D⁻¹ v: a coarse solve, then the smoother. Every method is collective.

The coarse operator stands for A + Hop on all sites. The even sites' part of that inverse is the
inverse of the Schur complement, so one coarse operator serves with even-odd and without.
"""

from collections.abc import Callable

import numpy as np

from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.solvers.multigrid import galerkin
from lattice_mpi.solvers.multigrid.basis import Basis
from lattice_mpi.solvers.multigrid.blocks import Blocks
from lattice_mpi.solvers.multigrid.coarse import CoarseOperator
from lattice_mpi.solvers.multigrid.sizes import SMOOTHING_STEPS, Sizes
from lattice_mpi.solvers.multigrid.smoother import smoothing

_COARSE_TARGET = 0.003  # of |r|²; from 0.001 to 0.01, the time of a solve hardly changes


class Cycle:
    """For the operator as it is prepared, with a basis that is cut from `vectors`.

    The smoother has the present links. The basis and the coarse operator both keep those of the
    last `rebuild`, which serves far better than a new coarse operator on the old basis.

    Attributes
    ----------
    work
        The MVMs so far, as `sizes` counts them.
    """

    def __init__(self, operator: DiracOperator, sizes: Sizes, vectors: list[Field]) -> None:
        self._operator, self._sizes, self.work = operator, sizes, 0.0
        space = operator.sloppy_space
        everywhere = Space(space.lattice, space.reals, single=True)
        self.basis = Basis(everywhere, Blocks(space.lattice, sizes.block), sizes.vectors)
        self.coarse = CoarseOperator(self.basis.coarse_space)
        extended, low_mode, calls = everywhere.scratch, self.coarse.source, []
        for place, vector in enumerate(vectors):
            calls += operator.extension(extended, vector)
            calls += self.basis.setting(place, extended, low_mode)
            calls += self.coarse.mode_setting(place, low_mode)
        self._cut_basis = Program(calls)
        self._project = galerkin.projection(operator, self.basis, self.coarse)
        self._prepared: tuple[complex, bool] | None = None
        # The Schur operator has a factor w. Its shift acts on the even sites alone, which hold
        # about half of any basis vector.
        is_schur, w = space.sites < everywhere.sites, operator.site.diagonal
        self._scale, self._share_of_shift = (1 / w, 1 / (2 * w)) if is_schur else (1.0, 1.0)

    def rebuild(self) -> None:
        """Follow the vectors and the links."""
        self._cut_basis()
        self._project()
        self._prepared = None
        self.work += self._sizes.rebuilding

    def step(self, z: Field, w: Field, v: Field) -> Callable[[], None]:
        """The function that sets z ≈ D⁻¹ v, and w = D z."""
        source, solution = self.coarse.source, self.coarse.solution
        rescale = source.space.complex_combination(source, [source], np.array([self._scale + 0j]))
        restrict = Program([*self.basis.restriction(source, v), rescale])
        v_less_w = w.space.complex_combination(w, [v, w], np.array([1, -1], dtype=complex))
        prolong_and_smooth = Program(
            [
                *self.basis.prolongation(z, solution),
                *self._operator.application(w, z),
                v_less_w,  # the residual
                *smoothing(self._operator, z, w, SMOOTHING_STEPS),
                v_less_w,
            ]
        )

        def cycle() -> None:
            restrict()
            self._solve_coarse()
            prolong_and_smooth()
            self.work += self._sizes.cycle

        return cycle

    def _solve_coarse(self) -> None:
        mu, adjoint = self._operator.prepared or (0.0, False)
        shift = self._share_of_shift * self._operator.shift(mu)
        # Without a twist, the two operators of a force are the same.
        wanted = shift, adjoint and bool(shift.imag or self._operator.species.twisted_mass)
        if wanted != self._prepared:  # not counted, or a solve aside would change later counts
            self.coarse.prepare(*wanted)
            self._prepared = wanted
        self.work += self.coarse.solve(_COARSE_TARGET) * self._sizes.coarse_application
