"""Any species' Dirac operator, with its site term as a dense matrix on each site."""

import itertools

import numpy as np

from tests.reference.dirac import GAMMA, Wilson, even_sites, gamma5, norm2, solve
from tests.reference.gauge import ahead, behind
from tests.reference.group import dagger


def leaves(u, mu, nu):
    """L_μν: the four plaquettes that start and end at x."""
    a, b = u[mu], u[nu]
    return (
        a @ ahead(b, mu) @ dagger(ahead(a, nu)) @ dagger(b)
        + b @ behind(dagger(ahead(a, nu)) @ dagger(b) @ a, mu)
        + behind(dagger(a) @ behind(dagger(b) @ a @ ahead(b, mu), nu), mu)
        + behind(dagger(b) @ a @ ahead(b, mu), nu) @ dagger(a)
    )


def site_matrices(u, species):
    """A, over (spin, colour), from represented links [direction, t, x, y, z, d, d]."""
    w, d = 4 + species.mass, u.shape[-1]
    k = np.zeros((*u.shape[1:5], 4, d, 4, d), dtype=complex)
    for mu, nu in itertools.combinations(range(4), 2) if species.csw else ():
        strength = (leaves(u, mu, nu) - dagger(leaves(u, mu, nu))) / 8
        k += -species.csw / 2 * np.einsum("st,...ab->...satb", GAMMA[mu] @ GAMMA[nu], strength)
    k = k.reshape(*u.shape[1:5], 4 * d, 4 * d)
    twist = 1j * species.twisted_mass * np.diag(np.repeat([1, 1, -1, -1], d))
    if species.clover == "standard":
        return w * np.eye(4 * d) + k + twist
    values, vectors = np.linalg.eigh(k)
    return (vectors * w * np.exp(values / w)[..., None, :]) @ dagger(vectors) + twist


def _times(matrices, spinor):
    return (matrices @ spinor.reshape(*spinor.shape[:4], -1, 1)).reshape(spinor.shape)


class Dirac:
    """D at any Hasenbusch mass `mu`; with `adjoint`, γ5 D† γ5."""

    def __init__(self, links, species, group=None, time_boundary="antiperiodic", even_odd=True):
        self.species, self.even_odd = species, even_odd
        self.wilson = Wilson(links, species.representation, time_boundary, even_odd, group)
        self.site = site_matrices(self.wilson.links, species)
        self.inverse = np.linalg.inv(self.site)

    def apply(self, spinor, mu=0.0, adjoint=False):
        hop, w = self.wilson.hop, 4 + self.species.mass
        site, inverse = (dagger(m) if adjoint else m for m in (self.site, self.inverse))
        if self.even_odd:
            result = w * (_times(site, spinor) - hop(_times(inverse, hop(spinor))))
        else:
            result = _times(site, spinor) + hop(spinor)
        if self.species.hasenbusch == "twisted":
            return result + (-1j if adjoint else 1j) * mu * gamma5(spinor)
        return result + ((w + mu) ** 2 - w**2 if self.even_odd else mu) * spinor

    def solve(self, source, mu=0.0):
        return solve(lambda spinor: self.apply(spinor, mu), source)

    def pair_action(self, phi, light, heavy):
        """That of a ratio, or without `heavy` that of a determinant."""
        x = self.solve(gamma5(phi), light)
        return norm2(x if heavy is None else self.apply(x, heavy))

    def odd_log_determinant(self):
        odd = ~even_sites(self.site.shape[:4])[..., 0, 0]
        return np.linalg.slogdet(self.site[odd] / (4 + self.species.mass))[1].sum()
