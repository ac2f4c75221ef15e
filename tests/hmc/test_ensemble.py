"""A short dynamical ensemble has HiRep's plaquette.

A wrong heatbath still conserves H and is reversible; only the ensemble shows it.
"""

import pytest

from lattice_mpi.lattice.noise import Noise
from lattice_mpi.statistics.estimates import Estimate, mean
from tests.effort import cases
from tests.hmc.small import hot_simulation

# HiRep (aa1b077) on 4⁴: SU(2), β = 2.2, two flavours at m0 = -0.72, antiperiodic in time.
REFERENCE = Estimate(0.6250, 0.0004)
SETTINGS = {
    "action.mass": -0.72,
    "integrator.tau": 1.0,
    "integrator.steps": [3, 1, 2],
    "solver.tolerance": 1e-14,
}
THERMALISE, TRAJECTORIES = 50, 600
TOLERANCE = 4  # standard errors


def plaquette_of(changes):
    simulation = hot_simulation(SETTINGS | changes)
    rows = [simulation.trajectory(number).row for number in range(1, TRAJECTORIES + 1)]
    plaquette = mean([row["plaquette"] for row in rows[THERMALISE:]])
    assert plaquette.error < 0.002, "too noisy to show anything"
    return plaquette


def standard_errors(first, second):
    return abs(first.value - second.value) / (first.error**2 + second.error**2) ** 0.5


def standard_errors_from_reference(changes=()):
    return standard_errors(plaquette_of(dict(changes)), REFERENCE)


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


def species(*tables):
    changes = {"action.mu": None, "integrator.steps": [5, 2]}
    for number, table in enumerate(tables, start=1):
        changes |= {f"fermions.{number}.{key}": value for key, value in table.items()}
    return changes


@pytest.mark.slow
def test_two_rhmc_flavours_sample_the_ensemble_of_two_ordinary_ones():
    one = {"mass": -0.72, "flavours": 1}
    assert standard_errors_from_reference(species(one, one)) < TOLERANCE


@pytest.mark.slow
def test_two_species_of_two_flavours_are_four_flavours():
    two, four = {"mass": -0.72}, {"mass": -0.72, "flavours": 4}
    apart, together = plaquette_of(species(two, two)), plaquette_of(species(four))
    assert standard_errors(apart, together) < TOLERANCE < standard_errors(apart, REFERENCE)
