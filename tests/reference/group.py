"""SU(N), Sp(N) and SO(N): generators, representations, the exponential and random elements.

A `group` is a name such as "Sp4", or a number N, which stands for SU(N).
"""

import itertools

import numpy as np


def dagger(matrices):
    return np.conj(np.swapaxes(matrices, -1, -2))


def trace(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1)


def family_and_size(group):
    return (group[:2], int(group[2:])) if isinstance(group, str) else ("SU", group)


def invariant_form(group):
    """The J with U J Uᵀ = J: Ω for Sp(N), and 1 for SO(N)."""
    family, size = family_and_size(group)
    if family == "SO":
        return np.eye(size)
    return np.eye(size, k=size // 2) - np.eye(size, k=-size // 2)


def generators(group):
    """Hermitian, with Tr T_a T_b = δ_ab / 2."""
    family, size = family_and_size(group)
    return gell_mann(size) if family == "SU" else _hermitian_tensors(group, -1) / np.sqrt(2)


def _hermitian_tensors(group, sign):
    """An orthonormal basis of the traceless Hermitian H with H J = sign · J Hᵀ."""
    form, size = invariant_form(group), family_and_size(group)[1]
    found = np.zeros((0, size, size))
    for t in gell_mann(size):
        part = t + sign * form @ t.T @ np.linalg.inv(form)
        part = part - np.tensordot(trace(found @ part), found, axes=1)
        if np.linalg.norm(part) > 1e-9:
            found = np.array([*found, part / np.linalg.norm(part)])
    return found


def gell_mann(colours):
    """The generalised Gell-Mann matrices over 2, in the standard order."""
    unit = np.eye(colours)
    found = []
    for column in range(1, colours):
        for row in range(column):
            corner = np.outer(unit[row], unit[column])
            found += [corner + corner.T, -1j * (corner - corner.T)]
        diagonal = unit[:column].sum(axis=0) - column * unit[column]
        found.append(np.diag(diagonal) * np.sqrt(2 / (column * (column + 1))))
    return np.array(found) / 2


def two_index_basis(group, representation):
    """Orthonormal symmetric or antisymmetric tensors.

    For SU(N) they are e_i e_j ± e_j e_i, for i ≤ j (i < j) in row-major order. Otherwise they are
    H J with H Hermitian and traceless, which leaves out J itself and makes the links real.
    """
    family, colours = family_and_size(group)
    if family != "SU":
        is_adjoint = (representation == "symmetric") == (family == "Sp")
        return _hermitian_tensors(group, -1 if is_adjoint else 1) @ invariant_form(group)
    sign, pairs = {
        "symmetric": (1, itertools.combinations_with_replacement),
        "antisymmetric": (-1, itertools.combinations),
    }[representation]
    corners = [np.outer(first, second) for first, second in pairs(np.eye(colours), 2)]
    tensors = [corner + sign * corner.T for corner in corners]
    return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors])


def represent(links, representation, group=None):
    """The matrices R(U) that act on a fermion's colour index."""
    if representation == "fundamental":
        return links
    group = group or links.shape[-1]
    u = links[..., None, :, :]
    if representation == "adjoint":
        t = generators(group)
        return 2 * np.einsum("aij,...bji->...ab", t, u @ t @ dagger(u))
    basis = two_index_basis(group, representation)
    return np.einsum("aij,...bij->...ab", basis.conj(), u @ basis @ np.swapaxes(u, -1, -2))


def represented_generators(group, representation):
    """The matrices t_a with R(exp(iε T_a)) = exp(iε t_a)."""
    t = generators(group)
    if representation == "fundamental":
        return t
    if representation == "adjoint":
        commutators = t[:, None] @ t - t @ t[:, None]
        return 2 * np.einsum("aij,cbji->cab", t, commutators)
    basis = two_index_basis(group, representation)
    moved = t[:, None] @ basis + basis @ np.swapaxes(t, -1, -2)[:, None]
    return np.einsum("aij,cbij->cab", basis.conj(), moved)


def dimension(group, representation):
    return represented_generators(group, representation).shape[-1]


def exp_i(hermitian):
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(1j * values)[..., None, :]) @ dagger(vectors)


def from_components(components, group):
    """Σ_a c_a T_a, with a along the last axis."""
    return np.einsum("...a,aij->...ij", components, generators(group))


def square(algebra):
    """Σ Tr A² over a whole field."""
    return float(trace(algebra @ algebra).real.sum())


def random_algebra(rng, shape, group):
    """Elements distributed as momenta: each component has variance 2."""
    return from_components(rng.normal(0, np.sqrt(2), (*shape, len(generators(group)))), group)


def random_group(rng, shape, group, roughness=1.0):
    return exp_i(roughness * random_algebra(rng, shape, group))
