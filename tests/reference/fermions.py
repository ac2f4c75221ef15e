"""The pseudofermion terms: Hasenbusch ratios and the heavy determinant."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tests.reference.dirac import Wilson, gamma5, norm2
from tests.reference.gauge import force_from_slopes


@dataclass
class Determinant:
    """S = |Q(mass)⁻¹ φ|²."""

    wilson: Callable[[np.ndarray], Wilson]
    mass: float
    phi: np.ndarray | None = None

    def heatbath(self, links, eta):
        self.phi = gamma5(self.wilson(links).apply(self.mass, eta))

    def value(self, links):
        return norm2(self.wilson(links).solve(self.mass, gamma5(self.phi)))

    def force(self, links):
        d = self.wilson(links)
        x = d.solve(self.mass, gamma5(self.phi))
        y = gamma5(d.solve(self.mass, gamma5(x)))
        return force_from_slopes(-2 * d.slopes(y, x), links.shape[-1])


@dataclass
class Ratio:
    """S = |D(heavy) Q(light)⁻¹ φ|²."""

    wilson: Callable[[np.ndarray], Wilson]
    light: float
    heavy: float
    phi: np.ndarray | None = None

    def heatbath(self, links, eta):
        d = self.wilson(links)
        self.phi = gamma5(d.apply(self.light, d.solve(self.heavy, eta)))

    def value(self, links):
        d = self.wilson(links)
        return norm2(d.apply(self.heavy, d.solve(self.light, gamma5(self.phi))))

    def force(self, links):
        d = self.wilson(links)
        x = d.solve(self.light, gamma5(self.phi))
        w = d.apply(self.heavy, x)
        y = gamma5(d.solve(self.light, gamma5(d.apply_dagger(self.heavy, w))))
        return force_from_slopes(2 * d.slopes(w - y, x), links.shape[-1])


def fermion_terms(wilson, mass, mu):
    """The ratios, lightest first, then the determinant."""
    masses = [mass + shift for shift in (0, *mu)]
    ratios = [Ratio(wilson, light, heavy) for light, heavy in pairwise(masses)]
    return [*ratios, Determinant(wilson, masses[-1])]
