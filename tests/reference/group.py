"""SU(N): generators, representations, the exponential and random elements."""

import itertools

import numpy as np


def dagger(matrices):
    return np.conj(np.swapaxes(matrices, -1, -2))


def trace(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1)


def generators(colours):
    """The generalised Gell-Mann matrices over 2, in the standard order: Tr T_a T_b = δ_ab / 2."""
    unit = np.eye(colours)
    found = []
    for column in range(1, colours):
        for row in range(column):
            corner = np.outer(unit[row], unit[column])
            found += [corner + corner.T, -1j * (corner - corner.T)]
        diagonal = unit[:column].sum(axis=0) - column * unit[column]
        found.append(np.diag(diagonal) * np.sqrt(2 / (column * (column + 1))))
    return np.array(found) / 2


def two_index_basis(colours, representation):
    """The tensors e_i e_j ± e_j e_i, normalised, for i ≤ j (i < j) in row-major order."""
    sign, pairs = {
        "symmetric": (1, itertools.combinations_with_replacement),
        "antisymmetric": (-1, itertools.combinations),
    }[representation]
    corners = [np.outer(first, second) for first, second in pairs(np.eye(colours), 2)]
    tensors = [corner + sign * corner.T for corner in corners]
    return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors])


def represent(links, representation):
    """The matrices R(U) that act on a fermion's colour index."""
    if representation == "fundamental":
        return links
    colours = links.shape[-1]
    u = links[..., None, :, :]
    if representation == "adjoint":
        t = generators(colours)
        return 2 * np.einsum("aij,...bji->...ab", t, u @ t @ dagger(u))
    basis = two_index_basis(colours, representation)
    return np.einsum("aij,...bij->...ab", basis, u @ basis @ np.swapaxes(u, -1, -2))


def represented_generators(colours, representation):
    """The matrices t_a with R(exp(iε T_a)) = exp(iε t_a)."""
    t = generators(colours)
    if representation == "fundamental":
        return t
    if representation == "adjoint":
        commutators = t[:, None] @ t - t @ t[:, None]
        return 2 * np.einsum("aij,cbji->cab", t, commutators)
    basis = two_index_basis(colours, representation)
    moved = t[:, None] @ basis + basis @ np.swapaxes(t, -1, -2)[:, None]
    return np.einsum("aij,cbij->cab", basis, moved)


def dimension(colours, representation):
    return represented_generators(colours, representation).shape[-1]


def exp_i(hermitian):
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(1j * values)[..., None, :]) @ dagger(vectors)


def from_components(components, colours):
    """Σ_a c_a T_a, with a along the last axis."""
    return np.einsum("...a,aij->...ij", components, generators(colours))


def square(algebra):
    """Σ Tr A² over a whole field."""
    return float(trace(algebra @ algebra).real.sum())


def random_algebra(rng, shape, colours):
    """Elements distributed as momenta: each component has variance 2."""
    return from_components(rng.normal(0, np.sqrt(2), (*shape, colours**2 - 1)), colours)


def random_group(rng, shape, colours, roughness=1.0):
    return exp_i(roughness * random_algebra(rng, shape, colours))
