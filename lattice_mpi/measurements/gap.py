"""When the lowest eigenvalue of (γ5 D)² counts as near zero. Serial: needs neither MPI nor numba.

A fermion force grows as the inverse of the gap √λ. So one field with a gap far below the usual one
can give a spike in ΔH, and an ensemble with many of them may not be sampled ergodically.
"""

import math
from collections.abc import Mapping

import numpy as np

from lattice_mpi.settings.model import Settings

# Both limits are conventions of this package. At the first, (γ5 D)² has a condition number of about
# 1/ε in single precision.
_LEAST_EIGENVALUE = 1e-5
_LEAST_SHARE_OF_THE_MEDIAN_GAP = 1 / 4


def near_zero(lowest: np.ndarray, twisted_mass: float = 0.0) -> np.ndarray:
    """Which of an ensemble's lowest eigenvalues are near zero. A twisted mass adds its square."""
    protected = np.asarray(lowest) + twisted_mass**2
    usual = np.median(protected)
    return protected < max(_LEAST_EIGENVALUE, _LEAST_SHARE_OF_THE_MEDIAN_GAP**2 * usual)


def gap_warnings(record: Mapping[str, np.ndarray], settings: Settings) -> list[str]:
    """A sentence for each species whose lowest eigenvalue is near zero on this one field."""
    warnings = []
    for place, species in enumerate(settings.fermions):
        lowest = float(record.get(f"fermions/{place}/lowest_eigenvalue", math.inf))
        if near_zero(np.array([lowest]), species.protecting_twist).any():
            warnings.append(
                f"species {place + 1}: the lowest eigenvalue of (γ5 D)², {lowest:.2g}, is near "
                "zero; expect spikes in ΔH, and raise the mass or the volume"
            )
    return warnings
