"""The groups and representations: their defining properties, and the reference's matrices."""

import numpy as np
import pytest

from lattice_mpi.theory.groups import SIZES, Group
from lattice_mpi.theory.representations import Representation
from tests.reference import group as reference
from tests.reference.group import dagger, trace

GROUPS = [Group(size, family) for family, sizes in SIZES.items() for size in sizes]
every_group = pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.name)
two_indices = pytest.mark.parametrize("name", ["adjoint", "symmetric", "antisymmetric"])


def assert_equal(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-12, rtol=0)


def random_element(group):
    return reference.random_group(np.random.default_rng(1), (), group.name)


def represented(matter, link):
    images = link @ matter.basis @ matter.right_factor(link)
    return np.einsum("aij,bij->ab", matter.basis.conj(), images)


@every_group
def test_the_generators_are_an_orthonormal_basis_of_the_algebra(group):
    t, n = group.generators, group.colours
    assert len(t) == {"SU": n * n - 1, "Sp": n * (n + 1) / 2, "SO": n * (n - 1) / 2}[group.family]
    assert_equal(t, dagger(t))
    assert_equal(trace(t), 0)
    assert_equal(np.einsum("aij,bji->ab", t, t), np.eye(len(t)) / 2)
    if group.family != "SU":
        form = reference.invariant_form(group.name)
        assert_equal(t @ form + form @ np.swapaxes(t, 1, 2), 0)
    assert_equal(t, reference.generators(group.name))


@every_group
def test_the_stored_rows_determine_a_link(group):
    link, kind = random_element(group), group.link
    rows = link[: kind.rows].real if kind.real else link[: kind.rows]
    assert rows.nbytes == 8 * kind.reals
    assert_equal(kind.whole(rows), link)
    assert (kind.halved, kind.real) == (group.is_symplectic, group.family == "SO")


@every_group
@two_indices
def test_a_representation_has_the_character_of_its_tensors(group, name):
    matter, link = Representation(group, name), random_element(group)
    once, twice = trace(link), trace(link @ link)
    # The invariant form is a singlet among the symmetric tensors of SO, the antisymmetric of Sp.
    characters = {
        "symmetric": (once**2 + twice) / 2 - (group.family == "SO"),
        "antisymmetric": (once**2 - twice) / 2 - (group.family == "Sp"),
    }
    adjoint = {"Sp": characters["symmetric"], "SO": characters["antisymmetric"]}
    characters["adjoint"] = adjoint.get(group.family, abs(once) ** 2 - 1)
    matrix = represented(matter, link)
    assert_equal(trace(matrix), characters[name])
    assert_equal(matrix @ dagger(matrix), np.eye(matter.dimension))
    assert_equal(matrix, reference.represent(link, name, group.name))
    assert not matter.link.real or np.abs(matrix.imag).max() < 1e-13


@every_group
@two_indices
def test_the_represented_generators_generate_the_represented_links(group, name):
    matter = Representation(group, name)
    angles = np.random.default_rng(2).normal(size=group.dimension)
    link = reference.exp_i(np.tensordot(angles, group.generators, axes=1))
    expected = reference.exp_i(np.tensordot(angles, matter.generators, axes=1))
    assert_equal(represented(matter, link), expected)
    assert_equal(matter.generators, reference.represented_generators(group.name, name))


@pytest.mark.parametrize("group", ["SU2", "SU3", "SU4", "Sp4", "Sp6", "SO3", "SO5", "SO6"])
@pytest.mark.parametrize("name", ["fundamental", "adjoint", "symmetric", "antisymmetric"])
def test_a_representation_is_real_if_it_keeps_a_symmetric_form(group, name):
    matter = Representation(Group.named(group), name)
    if matter.dimension == 1:
        return  # the antisymmetric tensor of SU(2), which no run file may ask for
    t, unit = matter.generators, np.eye(matter.dimension)
    # The Casimir operator on two copies vanishes on the invariant forms alone.
    casimir = np.kron((t @ t).sum(axis=0), unit) + np.kron(unit, (t @ t).sum(axis=0))
    values, vectors = np.linalg.eigh(casimir + 2 * sum(np.kron(one, one) for one in t))
    forms = vectors[:, values < 1e-9].T.reshape(-1, *unit.shape)
    assert len(forms) <= 1, "the representation is reducible"
    assert matter.is_real == any(np.allclose(form, form.T) for form in forms)


@pytest.mark.parametrize("name", ["SU1", "SU9", "Sp2", "Sp5", "SO2", "SO9", "G2", ""])
def test_other_groups_are_refused(name):
    with pytest.raises(ValueError, match="Sp4"):
        Group.named(name)
