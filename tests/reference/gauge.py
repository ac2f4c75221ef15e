"""The plaquette, Wilson's gauge action and its force, and gauge transformations."""

import itertools
from dataclasses import dataclass

import numpy as np

from tests.reference.group import dagger, from_components, generators, trace


def ahead(field, mu):
    """The field at x + μ."""
    return np.roll(field, -1, axis=mu)


def behind(field, mu):
    """The field at x - μ."""
    return np.roll(field, 1, axis=mu)


def directions(links):
    return np.moveaxis(links, 4, 0)


def plaquette(links):
    u = directions(links)
    loops = [
        u[mu] @ ahead(u[nu], mu) @ dagger(ahead(u[mu], nu)) @ dagger(u[nu])
        for mu, nu in itertools.combinations(range(4), 2)
    ]
    return float(trace(np.array(loops)).real.mean()) / links.shape[-1]


def staples(links):
    """For each link U, the sum A of the six paths that close it: its plaquettes are Re Tr U A."""
    u = directions(links)
    total = np.zeros_like(u)
    for mu, nu in itertools.permutations(range(4), 2):
        total[mu] += ahead(u[nu], mu) @ dagger(ahead(u[mu], nu)) @ dagger(u[nu])
        total[mu] += behind(dagger(ahead(u[nu], mu)) @ dagger(u[mu]) @ u[nu], nu)
    return np.moveaxis(total, 0, 4)


def transform(links, rotation):
    """U_μ(x) → g(x) U_μ(x) g(x + μ)†."""
    u = directions(links)
    return np.stack([rotation @ u[mu] @ dagger(ahead(rotation, mu)) for mu in range(4)], axis=4)


def force_from_slopes(slopes, colours):
    """The F of δS = -Σ Tr εF, from the derivatives of S by the components of ε."""
    return from_components(-2 * slopes, colours)


@dataclass
class GaugeTerm:
    beta: float

    def value(self, links):
        return 6 * np.prod(links.shape[:4]) * self.beta * (1 - plaquette(links))

    def force(self, links):
        colours = links.shape[-1]
        turned = np.einsum("aij,...ji->...a", 1j * generators(colours), links @ staples(links))
        return force_from_slopes(-self.beta / colours * turned.real, colours)
