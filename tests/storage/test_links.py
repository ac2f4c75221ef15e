import numpy as np
import pytest
from scipy.linalg import expm

from lattice_mpi.storage.links import evident_subgroup, link_fault, unitarity_error
from lattice_mpi.theory.groups import SIZES, Group

GROUPS = [Group(size, family) for family, sizes in SIZES.items() for size in sizes]


def elements(generators, spread=1.0, count=80):
    angles = np.random.default_rng(1).normal(0, spread, (count, len(generators)))
    return expm(1j * np.tensordot(angles, generators, 1))


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.name)
def test_links_belong_to_their_own_group_and_show_it(group):
    links = elements(group.generators)
    assert unitarity_error(links, group) < 1e-13
    assert evident_subgroup(links) == (None if group.family == "SU" else group)
    for other in GROUPS:
        holds = other in (group, Group(group.colours))
        assert (link_fault(links, other) is None) == holds


@pytest.mark.parametrize("name", ["Sp4", "SO3", "SO4"])
def test_one_link_outside_the_subgroup_is_noticed(name):
    group = Group.named(name)
    links = elements(group.generators, count=2100)
    links[-1] = links[-1] @ expm(1e-7j * group.coset_generators[0])
    assert f"not in {name}" in link_fault(links, group)
    assert evident_subgroup(links) is None
    assert evident_subgroup(links, tolerance=1e-4) == group


@pytest.mark.parametrize("name", ["Sp4", "SO3", "SO4"])
def test_links_that_only_lie_in_a_subgroup_are_no_evidence_of_it(name):
    group = Group.named(name)
    for links in (elements(group.generators, 0), elements(group.generators[:1])):
        assert link_fault(links, group) is None
        assert evident_subgroup(links) is None
    nearly_cold = elements(Group(group.colours).generators, 1e-6)
    assert evident_subgroup(nearly_cold, tolerance=1e-4) is None
