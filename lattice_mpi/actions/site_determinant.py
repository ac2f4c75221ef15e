"""The determinant that even-odd preconditioning leaves over. Every method is collective.

det D ∝ det A_oo · det D_eo, so N_f flavours add S = -N_f log |det A_oo| (Jansen and Liu,
hep-lat/9603008).
"""

from typing import cast

from lattice_mpi.actions.context import TermContext
from lattice_mpi.dirac.clover import CloverTerm
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.theory.terms import TermDescription


class SiteDeterminant:
    def __init__(self, context: TermContext, term: TermDescription) -> None:
        self.name, self._work = term.name, context.workspace(term)
        self._flavours = context.species(term).flavours
        self._site = cast(CloverTerm, self._work.operator.site)

    def refresh(self, noise: Noise) -> float:
        return self.value()

    def value(self) -> float:
        self._work.prepare()
        return -self._flavours * self._site.odd_log_determinant()

    def force(self, out: Field) -> None:
        with self._work.force(out):
            self._site.note_odd_log_determinant(-self._flavours)
