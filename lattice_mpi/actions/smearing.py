"""The links that a species' Dirac operator sees. Every method is collective."""

from typing import Protocol

from lattice_mpi.actions.stout import StoutLinks
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.theory.species import Species


class FermionLinks(Protocol):
    """A function of the links, whose values are in the group."""

    gauge: GaugeField

    def update(self) -> None:
        """Make `gauge` follow the links, if they have moved."""

    def pull_back(self, force: Field) -> None:
        """Turn a force on `gauge` into that on the links themselves, in place."""


class ThinLinks:
    """The links as they are."""

    def __init__(self, gauge: GaugeField) -> None:
        self.gauge = gauge

    def update(self) -> None:
        pass

    def pull_back(self, force: Field) -> None:
        pass


def fermion_links(gauge: GaugeField, species: Species) -> FermionLinks:
    """A new kind of smearing is chosen here."""
    if species.stout:
        return StoutLinks(gauge, species.stout)
    return ThinLinks(gauge)
