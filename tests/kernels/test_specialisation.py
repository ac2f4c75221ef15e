"""A run compiles the kernels of its own theory and no others."""

from lattice_mpi.backends import kernel
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from tests.hmc.small import PURE_GAUGE, hot_simulation


def theories_asked_for(changes, monkeypatch):
    constants, specialise = set(), kernel._specialise

    def noting(formula, lanes, given):
        constants.update(given)
        return specialise(formula, lanes, given)

    monkeypatch.setattr(kernel, "_specialise", noting)
    hot_simulation(changes).trajectory(1)
    return {constant for constant in constants if isinstance(constant, Group | Representation)}


def test_pure_gauge_theory_needs_no_matter(monkeypatch):
    assert theories_asked_for(PURE_GAUGE | {"lattice.group": "SU3"}, monkeypatch) == {Group(3)}


def test_one_representation_needs_no_other(monkeypatch):
    asked = theories_asked_for({"action.representation": "adjoint"}, monkeypatch)
    assert asked == {Group(2), Representation(Group(2), "adjoint")}
