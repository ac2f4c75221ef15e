import json

import numpy as np
import pytest

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import analyse
from lattice_mpi.analysis.frozen import frozen_centre, frozen_topology
from lattice_mpi.analysis.summary import Cost, summary
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.statistics.history import History
from lattice_mpi.theory.groups import Group
from tests.analysis.made_up import chain, records

SOUND = records(60)


def ensemble_of(found, changes=()):
    tables = {"lattice.extents": [32, 12, 12, 12], "action.beta": 2.2, "fermions.1.mass": -0.7}
    return analyse(from_dict(tables | dict(changes)), found, History(), Weights())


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
        ({"lattice.extents": [32, 6, 6, 6]}, "t0 may have large finite-volume effects"),
        ({"measure.t0_reference": 0.02}, "t0 may have large cutoff effects"),
        ({"measure.w0_reference": 0.4}, "too short for w0"),
        ({"measure.w0_reference": 0.4}, "raise measure.flow_time beyond about 4"),
        ({"measure.w0_reference": 0.5}, "the lattice is too small for w0"),
        ({"measure.fit_window": [2, 4]}, "no m_PS: the lattice or the window is too short"),
        ({"measure.fit_window": [20, 30]}, "no m_V: the given window holds no time slice"),
    ],
)
def test_it_warns_of_the_box_the_flow_and_the_window(changes, message):
    assert message in warnings_of(SOUND, changes)


def test_a_short_lattice_gives_no_mass_nor_anything_that_derives_from_it():
    ensemble = ensemble_of(records(60, length=8, noise=0.002), {"lattice.extents": [8] * 4})
    assert "no m_PS: the lattice or the window is too short" in "".join(
        measurement_warnings(ensemble)
    )
    (species,) = summary(ensemble, Cost())["fermions"]
    for key in ("m_ps", "m_v", "m_pcac", "m_pcac_corrected", "m_ps_l"):
        assert species[key]["value"] is species[key]["error"] is None and species[key]["reason"]
    assert not species["m_ps"]["plateau"]
    assert species["m_ps"]["last_effective"] == species["m_ps"]["effective"][-1]
    assert species["m_ps"]["last_effective"]["value"] > 0.45


def test_it_warns_of_an_eigenvalue_near_zero_unless_a_twisted_mass_protects_it():
    found = with_value(17, "fermions/0/lowest_eigenvalue", 1e-4)
    assert "near zero in 1 of 60 measurements, down to 0.0001 at trajectory 17" in warnings_of(
        found
    )
    assert warnings_of(found, {"fermions.1.twisted_mass": 0.1}) == ""


def test_failed_measurements_are_counted_and_left_out():
    found = with_value(5, "fermions/0/c_pp", np.full(32, np.nan)) | {61: {"failed": np.array(1.0)}}
    assert (
        "2 of 61 measurements failed or are not finite, most recently at trajectory 61"
        in warnings_of(found)
    )
    (species,) = ensemble_of(found).fermions
    assert (len(species.histories["m_ps"]), len(species.histories["m_v"])) == (59, 60)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_few_measurements_give_means_without_errors_and_no_masses(count):
    measured = json.loads(json.dumps(summary(ensemble_of(records(count)), Cost()), allow_nan=False))
    assert measured["fermions"][0]["m_ps"]["value"] is None
    for mean in (measured["t0"], measured["rectangle"]):
        assert mean["value"] > 0 and "fewer than 10 independent" in mean["reason"]
        assert mean["error"] is mean["autocorrelation_time"]["value"] is None


def test_frozen_topology_is_told_from_moving():
    rng = np.random.default_rng(0)

    def sign(sectors):
        return frozen_topology(History(np.arange(200), sectors + 0.03 * chain(rng, 200)))

    moving = np.round(2 * chain(rng, 200, memory=0.5))
    assert sign(moving) is None
    assert sign(np.full(200, 1.6)) == "Q has stayed near 2 since trajectory 100"
    assert "stayed near -1" in sign(np.where(np.arange(200) < 80, moving, -1))
    assert "fewer than 10 independent" in sign(np.repeat([0, 1, 2, 1], 50))


def test_a_frozen_charge_has_no_autocorrelation_time():
    found = {n: record | {"flow/q": 0.001 * record["flow/q"]} for n, record in SOUND.items()}
    measured = summary(ensemble_of(found), Cost(1, 1))
    assert measured["frozen_topology"] and "topology is frozen" in warnings_of(found)
    assert measured["q"]["sample_cost"]["seconds"]["value"] is None
    for charge in (measured["q"], measured["q_squared"]):
        assert charge["value"] is not None and charge["error"] is None
        assert "frozen" in charge["reason"]


def test_a_polyakov_loop_in_one_centre_sector_has_an_error_only_on_its_modulus():
    loops = summary(ensemble_of(SOUND), Cost())["polyakov"]
    assert loops["t"]["frozen"] and not loops["z"]["frozen"]
    assert loops["t"]["re"]["value"] == pytest.approx(0.1, abs=0.01)
    assert loops["t"]["re"]["error"] is loops["t"]["im"]["error"] is None
    assert loops["t"]["abs"]["error"] > 0 < loops["z"]["re"]["error"]


def test_the_sectors_are_those_of_the_group():
    loops = History(np.arange(20), np.exp(1j * np.tile([-0.5, 1.2], 10)))
    frozen = [
        name for name in ("SU2", "SU3", "Sp4", "SO5") if frozen_centre(loops, Group.named(name))
    ]
    assert frozen == ["SU2", "Sp4"]
