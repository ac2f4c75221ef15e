"""A short dynamical ensemble has HiRep's plaquette.

A wrong heatbath still conserves H and is reversible; only the ensemble shows it.
"""

import pytest

from lattice_mpi.lattice.noise import Noise
from lattice_mpi.statistics.estimates import mean
from tests.effort import cases
from tests.hmc.small import hot_simulation

# HiRep (aa1b077) on 4⁴: SU(2), β = 2.2, two flavours at m0 = -0.72, antiperiodic in time.
REFERENCE, REFERENCE_ERROR = 0.6250, 0.0004
SETTINGS = {
    "action.mass": -0.72,
    "integrator.tau": 1.0,
    "integrator.steps": [3, 1, 2],
    "solver.tolerance": 1e-14,
}
THERMALISE, TRAJECTORIES = 50, 600
TOLERANCE = 4  # standard errors


def standard_errors_from_reference():
    simulation = hot_simulation(SETTINGS)
    rows = [simulation.trajectory(number).row for number in range(1, TRAJECTORIES + 1)]
    plaquette = mean([row["plaquette"] for row in rows[THERMALISE:]])
    assert plaquette.error < 0.002, "too noisy to show anything"
    return abs(plaquette.value - REFERENCE) / (plaquette.error**2 + REFERENCE_ERROR**2) ** 0.5


def test_the_plaquette_is_hirep_s():
    assert standard_errors_from_reference() < TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "factor"), cases([("pseudofermions", 1.25)], [("momenta", 1.05)])
)
def test_a_heatbath_of_the_wrong_variance_is_noticed(monkeypatch, field, factor):
    fill = Noise.fill_gaussian

    def wrong(noise, out, purpose, variance):
        drawn = purpose if purpose in ("momenta", "links") else "pseudofermions"
        fill(noise, out, purpose, variance * (factor if drawn == field else 1))

    monkeypatch.setattr(Noise, "fill_gaussian", wrong)
    assert standard_errors_from_reference() > TOLERANCE
