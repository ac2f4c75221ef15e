"""What a measurement is given, and what it returns. Making these objects is collective."""

from collections.abc import Callable, Mapping
from copy import copy

import numpy as np

from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.messages import Network
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.model import Settings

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
    """

    def __init__(
        self, gauge: GaugeField, settings: Settings, trajectory: int, interrupt: Callable[[], None]
    ) -> None:
        lattice = copy(gauge.lattice)
        lattice.network = Network(lattice.grid)
        self.gauge = GaugeField(lattice, gauge.group)
        self.gauge.restore(gauge.links.data)
        self.settings = settings.measure or MeasureSettings()
        self.noise = Noise(settings.run.seed, trajectory, "measure/")
        self.interrupt = interrupt

    def copy_of_links(self) -> GaugeField:
        """Links that the caller may move."""
        other = GaugeField(self.gauge.lattice, self.gauge.group)
        other.restore(self.gauge.links.data)
        return other
