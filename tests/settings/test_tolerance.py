"""Solves go further than asked where that protects the ensemble, and never less far."""

import pytest

from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.settings.tolerance import action_tolerance, force_tolerance


@pytest.mark.parametrize(
    ("length", "expected"), [(4, 1e-14), (8, 1e-14), (16, 1e-14 / 256), (32, 1e-18), (64, 1e-18)]
)
def test_guessed_forces_tighten_with_the_volume(length, expected):
    assert force_tolerance(SolverSettings(), length**4) == pytest.approx(expected, abs=0, rel=1e-9)
    assert force_tolerance(SolverSettings(history=0), length**4) == 1e-14


@pytest.mark.parametrize(("asked", "expected"), [(1e-14, 1e-22), (1e-20, 1e-24), (1e-26, 1e-26)])
def test_the_action_tightens_down_to_a_floor(asked, expected):
    tolerance = action_tolerance(SolverSettings(tolerance=asked))
    assert tolerance == pytest.approx(expected, abs=0, rel=1e-9)
