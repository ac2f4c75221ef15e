"""Any species' Dirac operator, with its site term as a dense matrix on each site."""

import itertools

import numpy as np

from tests.reference.dirac import GAMMA, Wilson, even_sites, gamma5, norm2, solve
from tests.reference.gauge import ahead, behind, directions
from tests.reference.group import dagger, represent


def leaves(u, mu, nu):
    """L_μν: the four plaquettes that start and end at x."""
    a, b = u[mu], u[nu]
    return (
        a @ ahead(b, mu) @ dagger(ahead(a, nu)) @ dagger(b)
        + b @ behind(dagger(ahead(a, nu)) @ dagger(b) @ a, mu)
        + behind(dagger(a) @ behind(dagger(b) @ a @ ahead(b, mu), nu), mu)
        + behind(dagger(b) @ a @ ahead(b, mu), nu) @ dagger(a)
    )


def diagonal(species, mu=0.0):
    return 1 + 3 / (species.anisotropy or 1) + species.mass + mu


def site_matrices(u, species, is_open=False):
    """A, over (spin, colour), from represented links [direction, t, x, y, z, d, d]."""
    w, d = diagonal(species), u.shape[-1]
    in_time = species.csw if species.csw_t is None else species.csw_t
    k = np.zeros((*u.shape[1:5], 4, d, 4, d), dtype=complex)
    for mu, nu in itertools.combinations(range(4), 2) if species.csw else ():
        strength = (leaves(u, mu, nu) - dagger(leaves(u, mu, nu))) / 8
        csw = species.csw / (species.anisotropy or 1) if mu else in_time
        k += -csw / 2 * np.einsum("st,...ab->...satb", GAMMA[mu] @ GAMMA[nu], strength)
    k, number = k.reshape(*u.shape[1:5], 4 * d, 4 * d), np.full((len(k), 1, 1, 1, 1, 1), w)
    if is_open:
        k[[0, -1]] = 0
        number[[1, -2]] += species.c_f - 1
    twist = 1j * species.twisted_mass * np.diag(np.repeat([1, 1, -1, -1], d))
    if species.clover == "standard":
        return number * np.eye(4 * d) + k + twist
    values, vectors = np.linalg.eigh(k)
    return number * (vectors * np.exp(values / w)[..., None, :]) @ dagger(vectors) + twist


def _times(matrices, spinor):
    return (matrices @ spinor.reshape(*spinor.shape[:4], -1, 1)).reshape(spinor.shape)


class Dirac:
    """D at any Hasenbusch mass `mu`; with `adjoint`, γ5 D† γ5."""

    def __init__(
        self,
        links,
        species,
        group=None,
        time_boundary="antiperiodic",
        even_odd=True,
        theta=(0, 0, 0),
        clover_links=None,
    ):
        self.species, self.even_odd, name = species, even_odd, species.representation
        self.wilson = Wilson(
            links, name, time_boundary, even_odd, group, theta, species.anisotropy or 1
        )
        represented = represent(links if clover_links is None else clover_links, name, group)
        self.site = site_matrices(directions(represented), species, time_boundary == "open")
        self.inverse = np.linalg.inv(self.site)

    def apply(self, spinor, mu=0.0, adjoint=False):
        hop, w = self.wilson.hop, diagonal(self.species)
        site, inverse = (dagger(m) if adjoint else m for m in (self.site, self.inverse))
        if self.even_odd:
            result = w * (_times(site, spinor) - hop(_times(inverse, hop(spinor))))
        else:
            result = _times(site, spinor) + hop(spinor)
        if regulator := self.species.reweighting:
            twist = regulator.mu * (w if self.even_odd else 1)
            result += (-1j if adjoint else 1j) * twist * gamma5(spinor)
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
        return np.linalg.slogdet(self.site[odd] / diagonal(self.species))[1].sum()


class Doublet:
    """D_h = D + iμγ5τ3 - ετ1 on [flavour, t, x, y, z, spin, colour], from a `Dirac`."""

    def __init__(self, first):
        self._hop, self.even_odd, self._w = (
            first.wilson.hop,
            first.even_odd,
            diagonal(first.species),
        )
        mixing = np.broadcast_to(
            -first.species.epsilon * np.eye(first.site.shape[-1]), first.site.shape
        )
        self.site = np.block([[first.site, mixing], [mixing, dagger(first.site)]])
        self.inverse = np.linalg.inv(self.site)

    def _hops(self, spinors):
        return np.array([self._hop(spinor) for spinor in spinors])

    def _times(self, matrices, spinors):
        return np.moveaxis(_times(matrices, np.moveaxis(spinors, 0, 4)), 4, 0)

    def apply(self, spinors):
        own = self._times(self.site, spinors)
        if not self.even_odd:
            return own + self._hops(spinors)
        return self._w * (own - self._hops(self._times(self.inverse, self._hops(spinors))))

    def hermitian(self, spinors):
        return gamma5(self.apply(spinors))[::-1]

    def odd_log_determinant(self):
        """For one of its two flavours."""
        odd = ~even_sites(self.site.shape[:4])[..., 0, 0]
        return np.linalg.slogdet(self.site[odd] / self._w)[1].sum() / 2
