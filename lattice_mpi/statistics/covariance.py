"""The covariance of the means of neighbouring time slices, from few samples. Serial.

The sample covariance of n slices is useless below about n² independent samples. So each slice is
regressed on only a few of those before it, which bands the inverse (Bickel and Levina,
Ann. Statist. 36 (2008) 199). Schwarz's criterion chooses how many.
"""

import math
from dataclasses import dataclass

import numpy as np

from lattice_mpi.statistics.autocorrelation import gamma_method
from lattice_mpi.statistics.history import History

_ROUNDING = 1e-12  # of a slice's variance: the least that its predecessors can leave unexplained


@dataclass(frozen=True)
class Covariance:
    """That of the means, and the number of independent samples behind it."""

    matrix: np.ndarray
    independent: float


def banded_covariance(slices: History) -> Covariance:
    """Of [sample, slice], each of which must vary. All slices share one autocorrelation time."""
    deviations = slices.values - slices.values.mean(axis=0)
    samples, size = deviations.shape
    moments = deviations.T @ deviations / samples
    moments += _ROUNDING * np.diag(np.diag(moments))
    whitening, variances = _regression(moments, 1)
    chain = gamma_method(deviations @ whitening.T / np.sqrt(variances), slices.trajectories)
    effective = size / chain.error**2

    def score(order: int) -> float:
        coefficients = np.minimum(np.arange(size), order).sum()
        left = np.log(_regression(moments, order)[1]).sum()
        return float(effective * left + math.log(effective) * coefficients)

    order = 1
    while order + 1 < min(size, effective / 4) and score(order + 1) < score(order):
        order += 1
    whitening, variances = _regression(moments, order)
    freedom = np.maximum(effective - 1 - np.minimum(np.arange(size), order), 3)
    # The variance of Student's t is freedom / (freedom - 2) times the Gaussian's.
    colouring = np.linalg.inv(whitening)
    return Covariance((colouring * variances / (freedom - 2)) @ colouring.T, chain.spanned)


def _regression(moments: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that takes from each slice what `order` others predict, and the variances left."""
    whitening = np.eye(len(moments))
    for row in range(1, len(moments)):
        before = slice(max(row - order, 0), row)
        whitening[row, before] = -np.linalg.solve(moments[before, before], moments[before, row])
    return whitening, np.einsum("ij,jk,ik->i", whitening, moments, whitening)
