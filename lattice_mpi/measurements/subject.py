"""What a measurement is given, and what it returns. Making these objects is collective."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from lattice_mpi.actions.rational_range import Ends, SpectralRange
from lattice_mpi.actions.smearing import SmearedLinks
from lattice_mpi.dirac.factory import dirac_operator
from lattice_mpi.dirac.operator import DiracOperator
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.messages import Network
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.model import Settings
from lattice_mpi.theory.species import HasenbuschKind

Record = Mapping[str, np.ndarray | float]


class Subject:
    """One gauge field under measurement.

    Attributes
    ----------
    gauge
        A copy of the links, on a network of its own: the chain's timers and requests stay as they
        are, and all that a measurement makes can be freed.
    interrupt
        To be called between long steps, on all ranks. It may raise.
    mvm
        The applications of a Dirac operator so far. Each measurement adds its own.
    inner_slices, flow_anisotropies
        Those of the settings.
    """

    def __init__(
        self,
        gauge: GaugeField,
        settings: Settings,
        trajectory: int,
        interrupt: Callable[[], None],
        state: Mapping[str, float] | None = None,
    ) -> None:
        lattice = copy(gauge.lattice)
        lattice.network = Network(lattice.grid)
        self.gauge = GaugeField(lattice, gauge.group, gauge.links)
        self.settings = settings.measuring
        self.inner_slices = settings.inner_slices
        self.flow_anisotropies = settings.flow_anisotropies
        self._state = state or {}
        self.noise = Noise(settings.run.noise_seed, trajectory, "measure/")
        self.interrupt = interrupt
        self.action, self.solver_settings = settings.action, settings.solver
        self.mvm = 0

    def rational_range(self, place: int) -> Ends | None:
        """That of a species' sampled function, by the run file or by the chain's `state`."""
        given = self.action.fermions[place].rational.range
        (found := SpectralRange(place + 1, self.action.even_odd, given)).restore(self._state)
        return found.ends

    def on(self, gauge: GaugeField) -> "Subject":
        """The same settings and noise, for other links of this lattice."""
        other = copy(self)
        other.gauge = gauge
        return other

    def copy_of_links(self) -> GaugeField:
        """Links that the caller may move."""
        return GaugeField(self.gauge.lattice, self.gauge.group, self.gauge.links)


class Quarks:
    """One species on the subject's links. `gauge` holds them as its Dirac operator sees them."""

    def __init__(self, subject: Subject, place: int) -> None:
        self.subject, self.place, self.name = subject, place, f"species {place + 1}"
        self.species = subject.action.fermions[place]
        links = SmearedLinks(subject.gauge, self.species.smearing)
        links.update()
        self.gauge = links.gauge

    def operator(
        self, even_odd: bool, twisted: bool = True, shift: HasenbuschKind = "mass"
    ) -> DiracOperator:
        """A new Dirac operator of the true quarks, ready to apply.

        Without `twisted`, degenerate flavours lack their twisted mass. Its `prepare` adds a
        Hasenbusch mass of the kind `shift`.
        """
        species, subject = self.species, self.subject
        twisted_mass = species.twisted_mass if twisted or species.epsilon else 0.0
        operator = dirac_operator(
            self.gauge,
            replace(species, twisted_mass=twisted_mass, hasenbusch=shift, reweighting=None),
            even_odd,
            subject.action.boundary,
            mixed=subject.solver_settings.is_mixed,
            thin=subject.gauge,
        )
        operator.prepare()
        return operator
