import json

import numpy as np
import pytest

from lattice_mpi.observables.diagnosis import frozen_topology, measurement_warnings
from lattice_mpi.observables.ensemble import analyse
from lattice_mpi.observables.history import History
from lattice_mpi.observables.summary import Cost, summary
from lattice_mpi.settings.tables import from_dict
from tests.observables.made_up import chain, records

SOUND = records(60)


def ensemble_of(found, changes=()):
    tables = {"lattice.extents": [32, 12, 12, 12], "action.beta": 2.2, "fermions.1.mass": -0.7}
    return analyse(found, from_dict(tables | dict(changes)))


def warnings_of(found, changes=()):
    return "\n".join(measurement_warnings(ensemble_of(found, changes)))


def with_value(trajectory, name, value):
    return SOUND | {trajectory: SOUND[trajectory] | {name: np.array(value)}}


def test_a_sound_ensemble_has_no_warning():
    assert warnings_of(with_value(3, "failed", 0.0)) == ""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lattice.extents": [32, 12, 8, 12]}, "m_PS L is 3.6"),
        ({"lattice.extents": [32, 6, 6, 6]}, "t0 feels the box"),
        ({"measure.t0_reference": 0.02}, "t0 feels the lattice spacing"),
        ({"measure.w0_reference": 0.5}, "too short for w0"),
        ({"measure.w0_reference": 0.5}, "raise measure.flow_time beyond about 5"),
        ({"measure.fit_window": [2, 9]}, "no plateau for m_PS: a constant does not fit"),
        ({"measure.fit_window": [9, 10]}, "no plateau for m_PS: the given window holds one point"),
        ({"measure.fit_window": [20, 30]}, "no plateau for m_V: the effective mass has no signal"),
    ],
)
def test_it_warns_of_the_box_the_flow_and_the_window(changes, message):
    assert message in warnings_of(SOUND, changes)


def test_it_says_when_there_is_no_plateau():
    found = warnings_of(records(60, length=12, noise=0.002), {"lattice.extents": [12] * 4})
    assert "no plateau for m_PS: the effective mass has not levelled off" in found


def test_it_warns_of_an_eigenvalue_near_zero_unless_a_twisted_mass_protects_it():
    found = with_value(17, "fermions/0/lowest_eigenvalue", 1e-4)
    assert "near zero in 1 of 60 measurements, down to 0.0001 at trajectory 17" in warnings_of(
        found
    )
    assert warnings_of(found, {"fermions.1.twisted_mass": 0.1}) == ""


def test_failed_measurements_are_counted_and_left_out():
    found = with_value(5, "fermions/0/c_pp", np.full(32, np.nan)) | {61: {"failed": np.array(1.0)}}
    assert "2 of 61 measurements failed or are not finite, last at trajectory 61" in warnings_of(
        found
    )
    (species,) = ensemble_of(found).fermions
    assert (len(species.m_ps.mass), len(species.m_v.mass)) == (59, 60)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_few_measurements_give_values_and_say_so(count):
    ensemble = ensemble_of(records(count))
    measured = json.loads(json.dumps(summary(ensemble, Cost()), allow_nan=False))
    assert measured["fermions"][0]["m_ps"]["value"] > 0
    assert (measured["t0"]["error"] is None) == (count == 1)
    found = "\n".join(measurement_warnings(ensemble))
    assert ("it takes 4 measurements" in found) == (count < 4)
    assert ("fewer than 10 independent samples of t0" in found) == (count > 1)


def test_frozen_topology_is_told_from_moving():
    rng = np.random.default_rng(0)

    def sign(sectors):
        return frozen_topology(History(np.arange(200), sectors + 0.03 * chain(rng, 200)))

    moving = np.round(2 * chain(rng, 200, memory=0.5))
    assert sign(moving) is None
    assert sign(np.full(200, 1.6)) == "Q has stayed near 2 since trajectory 100"
    assert "stayed near -1" in sign(np.where(np.arange(200) < 80, moving, -1))
    assert "independent ones" in sign(np.repeat([0, 1, 2, 1], 50))


def test_a_frozen_charge_has_no_autocorrelation_time():
    found = {n: record | {"flow/q": 0.001 * record["flow/q"]} for n, record in SOUND.items()}
    measured = summary(ensemble_of(found), Cost(1, 1))
    assert measured["frozen_topology"] and "frozen topology" in warnings_of(found)
    assert measured["q"]["sample_cost"]["seconds"]["value"] is None
