"""Whether a chain has stayed in one sector: of the topological charge, or of the centre. Serial.

Within a sector there is only quick noise, which an autocorrelation time would take for motion.
"""

import math
from dataclasses import replace

import numpy as np

from lattice_mpi.statistics.history import FEWEST_INDEPENDENT, History
from lattice_mpi.statistics.places import shown_place
from lattice_mpi.theory.groups import Group

_FEWEST_IN_A_SECTOR = 10  # measurements, to be called frozen


def frozen_topology(charge: History, has_sectors: bool = True) -> str | None:
    """The sign that Q does not sample its sectors, if there is one. Open boundaries have none."""
    recent = _recent(charge) * has_sectors
    if recent and np.ptp(charge.values[-recent:]) < 0.5:
        sector = round(float(charge.values[-recent:].mean()))
        return f"Q has stayed near {sector} since {shown_place(charge.trajectories[-recent])}"
    if len(charge) >= 2 * FEWEST_INDEPENDENT and replace(charge, reason=None).doubt:
        return f"{len(charge)} values of Q hold fewer than {FEWEST_INDEPENDENT} independent samples"
    return None


def frozen_centre(loops: History, group: Group) -> str | None:
    """The same for complex Polyakov loops, by the nearest element of the centre."""
    order, recent = group.centre_order, _recent(loops)
    sectors = np.rint(np.angle(loops.values) * order / (2 * math.pi)) % order
    if order > 1 and recent and loops.values.any() and not np.ptp(sectors[-recent:]):
        return (
            f"it has stayed in one centre sector since {shown_place(loops.trajectories[-recent])}"
        )
    return None


def _recent(history: History) -> int:
    """How many of the last values must share a sector; 0 if there are too few to tell."""
    return max(_FEWEST_IN_A_SECTOR, len(history) // 2) * (len(history) >= _FEWEST_IN_A_SECTOR)
