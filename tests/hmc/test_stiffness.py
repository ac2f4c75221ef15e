"""The stiffest mode and the gap."""

import math

import numpy as np
import pytest

from lattice_mpi.hmc import stiffness
from lattice_mpi.hmc.probe import probe_forces
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.measurements.spectrum import eigenvalues
from lattice_mpi.measurements.subject import Quarks, Subject
from lattice_mpi.settings.tables import changed
from tests.hmc.small import PURE_GAUGE, hot_simulation
from tests.support import on_ranks

UNEQUAL = {"lattice.extents": [8, 4, 2, 4], "action.mu": [], "integrator.steps": [2, 2]}


def test_near_unit_links_the_gauge_action_has_the_free_frequency(monkeypatch):
    monkeypatch.setattr(stiffness, "_ITERATIONS", 25)
    simulation = hot_simulation(PURE_GAUGE)
    system, (term,) = simulation.system, simulation.system.terms
    simulation.gauge.set_unit()
    term.force(system.scratch)
    assert stiffness.highest_frequency(system, term) == 0
    system.refresh(Noise(1, 1))
    with simulation.gauge.displaced(system.momenta, 1e-3):
        term.force(system.scratch)
        found = stiffness.highest_frequency(system, term)
    assert found == pytest.approx(math.sqrt(16 * 2.2 / 2), rel=1e-3)  # β/N times the largest p̂²


def frequency_and_gap(mass, sample=1):
    system = hot_simulation(UNEQUAL | {"action.mass": mass}).system
    frequency = probe_forces(system, Noise(1, sample), stiffness=True)["F1"].frequency
    return frequency, stiffness.measure_gaps(system, Noise(1, 1))["gap1"]


def test_a_fermion_forces_frequency_follows_the_gap_and_not_the_noise(monkeypatch):
    (heavy, wide), (light, narrow) = frequency_and_gap(-1.3), frequency_and_gap(-1.7)
    assert wide > 2 * narrow and light / heavy == pytest.approx(wide / narrow, rel=0.35)
    assert frequency_and_gap(-1.7, sample=2)[0] == pytest.approx(light, rel=0.2)
    monkeypatch.setattr(stiffness, "_ITERATIONS", 12)
    assert light < frequency_and_gap(-1.7)[0] < 1.1 * light


@pytest.mark.mpi
def test_two_ranks_find_what_one_does():
    for found in on_ranks(2, frequency_and_gap, -1.3):
        np.testing.assert_allclose(found, frequency_and_gap(-1.3), rtol=1e-3)


@pytest.mark.parametrize(("even_odd", "tolerance"), [(False, 0.02), (True, 0.12)])
def test_the_gap_is_the_root_of_the_lowest_eigenvalue(even_odd, tolerance):
    simulation = hot_simulation(UNEQUAL | {"action.mass": -1.5, "action.even_odd": even_odd})
    settings = changed(simulation.settings, {"measure.every": 1})
    quarks = Quarks(Subject(simulation.gauge, settings, 0, lambda: None), 0)
    gap = stiffness.measure_gaps(simulation.system, Noise(1, 1))["gap1"]
    assert gap == pytest.approx(math.sqrt(eigenvalues(quarks)["lowest_eigenvalue"]), rel=tolerance)
