"""Unpaired flavours, from the dense eigen-decomposition of Q = γ5 D."""

import numpy as np

from tests.reference.dirac import even_sites, gamma5
from tests.reference.gauge import force_from_slopes


class DenseQ:
    """Q on one gauge field. `wilson` is a `tests.reference.dirac.Wilson`."""

    def __init__(self, wilson, mass, shape):
        self._wilson = wilson
        self._mask = np.broadcast_to(even_sites(shape[:4]) if wilson.even_odd else True, shape)
        units = np.eye(self._mask.sum())
        columns = [gamma5(wilson.apply(mass, self._spinor(unit)))[self._mask] for unit in units]
        self.values, self._vectors = np.linalg.eigh(np.array(columns).T)

    def _spinor(self, components):
        spinor = np.zeros(self._mask.shape, dtype=complex)
        spinor[self._mask] = components
        return spinor

    def _modes(self, spinor):
        return self._vectors.conj().T @ spinor[self._mask]

    def action(self, power, phi):
        """φ† (Q²)^(-power) φ."""
        return float(np.sum(np.abs(self._modes(phi)) ** 2 * np.abs(self.values) ** (-2 * power)))

    def force(self, power, phi, colours):
        """From δ f(Q)_ij = δQ_ij (f(q_i) - f(q_j)) / (q_i - q_j), with no rational function."""
        q, modes = self.values, self._modes(phi)
        f = np.abs(q) ** (-2 * power)
        gaps = q[:, None] - q
        equal = np.abs(gaps) < 1e-7
        quotients = np.where(equal, -2 * power * f / q, (f[:, None] - f) / np.where(equal, 1, gaps))
        # The quotients have a low rank, which saves most of the slow sandwiches.
        weights, shapes = np.linalg.eigh(quotients)
        slopes = 0.0
        for i in np.flatnonzero(np.abs(weights) > 1e-11 * np.abs(weights).max()):
            spinor = self._spinor(self._vectors @ (shapes[:, i] * modes))
            slopes = slopes + weights[i] * self._wilson.slopes(gamma5(spinor), spinor)
        return force_from_slopes(slopes, colours)
