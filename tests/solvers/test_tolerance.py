"""Solves go further than asked where that protects the ensemble, and never less far."""

import pytest

from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.tolerance import action_tolerance, force_tolerance
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation


@pytest.mark.parametrize(
    ("group", "length", "expected"),
    [
        ("SU2", 4, 1e-14),
        ("SU2", 8, 2.33e-16),
        ("SU2", 16, 9.09e-19),
        ("SU2", 32, 9.09e-19),
        ("SU2", 64, 1.39e-19),
        ("SU3", 4, 3.73e-15),
        ("SU3", 32, 5.68e-20),
    ],
)
def test_guessed_forces_tighten_with_the_volume_and_the_group(group, length, expected):
    size = length**4, Representation(Group.named(group))
    assert force_tolerance(SolverSettings(), *size) == pytest.approx(expected, abs=0, rel=0.01)
    assert force_tolerance(SolverSettings(history=0), *size) == 1e-14


@pytest.mark.parametrize(("asked", "expected"), [(1e-14, 1e-22), (1e-20, 1e-24), (1e-26, 1e-26)])
def test_the_action_tightens_down_to_a_floor(asked, expected):
    tolerance = action_tolerance(SolverSettings(tolerance=asked))
    assert tolerance == pytest.approx(expected, abs=0, rel=1e-9)
