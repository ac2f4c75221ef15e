"""The Wilson operator, with its hop as an explicit sparse matrix."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from tests.reference.gauge import ahead, behind, directions
from tests.reference.group import dagger, represent, represented_generators

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ZERO = np.zeros((2, 2))
GAMMA = np.array([np.block([[ZERO, e], [dagger(e), ZERO]]) for e in [-np.eye(2), *(-1j * PAULI)]])
FORWARD = np.eye(4) - GAMMA
BACKWARD = np.eye(4) + GAMMA


def gamma5(spinor):
    return spinor * np.array([1, 1, -1, -1])[:, None]


def even_sites(extents):
    """A mask that broadcasts against a spinor."""
    return (np.indices(extents).sum(axis=0) % 2 == 0)[..., None, None]


def noise(rng, extents, dimension, even_odd=False):
    """A complex Gaussian spinor with ⟨|η|²⟩ = 1 a component."""
    real, imaginary = rng.normal(0, np.sqrt(0.5), (2, *extents, 4, dimension))
    return (real + 1j * imaginary) * (even_sites(extents) if even_odd else 1)


def norm2(field):
    return float(np.vdot(field, field).real)


def _coupling(spin, colour, neighbours):
    """The matrix that takes ψ to spin ⊗ colour(x) ψ(neighbours[x])."""
    size = 4 * colour.shape[-1]
    blocks = np.einsum("st,...ab->...satb", spin, colour).reshape(-1, size, size)
    return scipy.sparse.bsr_array((blocks, neighbours.ravel(), np.arange(len(blocks) + 1)))


def solve(apply, source):
    """The inverse of a linear map, to nearly the precision of a double."""
    operator = scipy.sparse.linalg.LinearOperator(
        (source.size, source.size),
        lambda vector: apply(vector.reshape(source.shape)).ravel(),
        dtype=complex,
    )
    solution, _ = scipy.sparse.linalg.bicgstab(operator, source.ravel(), rtol=1e-14)
    solution = solution.reshape(source.shape)
    assert norm2(apply(solution) - source) < 1e-25 * norm2(source)
    return solution


class Wilson:
    """D(m) on one gauge field, for every m."""

    def __init__(
        self,
        links,
        representation="fundamental",
        time_boundary="antiperiodic",
        even_odd=True,
        group=None,
        theta=(0, 0, 0),
        anisotropy=1.0,
    ):
        self.even_odd = even_odd
        self.generators = represented_generators(group or links.shape[-1], representation)
        self.links = directions(represent(links, representation, group)).copy()
        if time_boundary == "antiperiodic":
            self.links[0, -1] *= -1
        if time_boundary == "open":  # no quark lives on the first and the last slice
            self.links[:, [0, -1]] = self.links[0, -2] = 0
        self.links = self.links.astype(complex) if any(theta) else self.links
        for axis, angle in enumerate(theta, start=1):
            self.links[axis] /= anisotropy
            if angle:
                np.moveaxis(self.links[axis], axis, 0)[-1] *= np.exp(1j * angle)
        sites = np.arange(np.prod(links.shape[:4])).reshape(links.shape[:4])
        couplings = [
            _coupling(FORWARD[mu], u, ahead(sites, mu))
            + _coupling(BACKWARD[mu], behind(dagger(u), mu), behind(sites, mu))
            for mu, u in enumerate(self.links)
        ]
        self.matrix = -0.5 * sum(couplings[1:], couplings[0]).tocsr()
        self.matrix.eliminate_zeros()

    def hop(self, spinor):
        return (self.matrix @ spinor.ravel()).reshape(spinor.shape)

    def apply(self, mass, spinor):
        if self.even_odd:
            return (4 + mass) ** 2 * spinor - self.hop(self.hop(spinor))
        return (4 + mass) * spinor + self.hop(spinor)

    def apply_dagger(self, mass, spinor):
        return gamma5(self.apply(mass, gamma5(spinor)))

    def solve(self, mass, source):
        return solve(lambda spinor: self.apply(mass, spinor), source)

    def hop_slopes(self, left, right):
        """The derivatives of Re left† Hop right by ε_a, as [t, x, y, z, direction, a]."""

        def sandwich(bra, spin, colour, ket):
            outer = np.swapaxes(bra.conj(), -1, -2) @ spin @ ket
            return np.einsum("...ij,...aij->...a", outer, colour)

        slopes = []
        for mu, u in enumerate(self.links):
            turned = 1j * self.generators @ u[..., None, :, :]
            forward = sandwich(left, FORWARD[mu], turned, ahead(right, mu))
            backward = sandwich(ahead(left, mu), BACKWARD[mu], dagger(turned), right)
            slopes.append(-0.5 * (forward + backward).real)
        return np.stack(slopes, axis=4)

    def slopes(self, left, right):
        """The derivatives of Re left† D right by ε_a; they do not depend on the mass."""
        if not self.even_odd:
            return self.hop_slopes(left, right)
        hopped_left = gamma5(self.hop(gamma5(left)))
        return -self.hop_slopes(left, self.hop(right)) - self.hop_slopes(hopped_left, right)
