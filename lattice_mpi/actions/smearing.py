"""The links that a species' Dirac operator sees. Every method is collective."""

from lattice_mpi.actions.stout import StoutLinks
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.theory.species import Species


class ThinLinks:
    """The links as they are. A smearing has the same members, and a `gauge` in the same group."""

    def __init__(self, gauge: GaugeField) -> None:
        self.gauge = gauge

    def update(self) -> None:
        """Make `gauge` follow the links, if they have moved."""

    def pull_back(self, force: Field) -> None:
        """Turn a force on `gauge` into that on the links themselves, in place."""


def fermion_links(gauge: GaugeField, species: Species) -> ThinLinks | StoutLinks:
    """A new kind of smearing is chosen here."""
    if species.stout:
        return StoutLinks(gauge, species.stout)
    return ThinLinks(gauge)
