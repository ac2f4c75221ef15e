"""Whether a live run has thermalised, for the stamps of its configurations. Serial."""

from pathlib import Path

import numpy as np

from lattice_mpi.analysis.equilibrium import found_cut, is_thermalised
from lattice_mpi.settings.model import RunSettings
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.reader import read_run


class Settling:
    """Follows the plaquette of the run in `folder`, which has a checkpoint."""

    def __init__(self, folder: Path) -> None:
        trajectories, plaquettes = read_run(folder, quiet=True).plaquettes
        self._trajectories, self._plaquettes = trajectories.tolist(), plaquettes.tolist()

    def add(self, trajectory: int, plaquette: float) -> None:
        self._trajectories.append(trajectory)
        self._plaquettes.append(plaquette)

    def is_thermalised(self, run: RunSettings) -> bool | None:
        """After the last trajectory. None if a start from a field has too few to tell."""
        history = History(np.array(self._trajectories, int), np.array(self._plaquettes))
        done = max(self._trajectories[-1:], default=0)
        return is_thermalised(done, done, found_cut(history, run), run)
