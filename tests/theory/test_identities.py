"""Two theories that are one: their Dirac operators agree on corresponding links.

The links are mapped by textbook formulae, in other bases than the package's. So the operators are
compared through Σ |Dⁿ e|² over the point sources e at the origin, which no basis changes.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.cases import Case, Twin
from tests.reference.dirac import PAULI
from tests.reference.group import dagger

HOPS = 5  # enough for paths to enclose loops of several shapes


def rotations_in_three_dimensions(links):
    """Of U = w - i(xσ_x + yσ_y + zσ_z)."""
    vector = -np.einsum("aij,...ji->...a", PAULI, links).imag / 2
    quaternions = np.concatenate([vector, links[..., 0, :1].real], axis=-1)
    return Rotation.from_quat(quaternions.reshape(-1, 4)).as_matrix().reshape(*vector.shape, 3)


def rotations_in_five_dimensions(links):
    """U Γ_b U† = Γ_a R_ab, for five anticommuting matrices Γ with ΓΩ antisymmetric."""
    x, y, z, unit = *PAULI, np.eye(2)
    gamma = np.array([np.kron(unit, x), np.kron(unit, z), *(np.kron(s, y) for s in (x, y, z))])
    u = links[..., None, :, :]
    rotations = np.einsum("aij,...bji->...ab", gamma, u @ gamma @ dagger(u)).real / 4
    assert np.allclose(rotations @ dagger(rotations), np.eye(5))
    return rotations


def spread(twin):
    total = 0
    for colour in range(twin.dimension):
        spinor = np.zeros((*twin.case.extents, 4, twin.dimension))
        spinor[0, 0, 0, 0, 0, colour] = 1
        for _ in range(HOPS):
            spinor = twin.apply(spinor)
        total = total + (abs(spinor) ** 2).sum(axis=-1)
    return total


@pytest.mark.parametrize(
    ("cover", "rotations"),
    [
        pytest.param(Case(representation="adjoint"), rotations_in_three_dimensions, id="SO3"),
        pytest.param(
            Case(colours=4, representation="antisymmetric", family="Sp"),
            rotations_in_five_dimensions,
            id="SO5",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_vector_of_so_n_is_a_tensor_of_its_covering_group(cover, rotations):
    covering = Twin(cover)
    orthogonal = Twin(Case(colours=covering.dimension, family="SO"), rotations(covering.links))
    np.testing.assert_allclose(spread(orthogonal), spread(covering), rtol=1e-9)
