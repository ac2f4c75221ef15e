"""The flow and the loops against the reference, and on fields whose answer is known."""

import numpy as np
import pytest

from tests.cases import GAUGE_CASES, Case, Twin, assert_close, for_each
from tests.effort import cases
from tests.measurements.support import free_field, measured
from tests.reference import group
from tests.reference import measurements as reference

OBSERVABLES = ("flow/e_plaquette", "flow/e_clover", "flow/q")
CASES = cases([Case()], GAUGE_CASES[1:])


@for_each(CASES)
def test_fixed_steps_match_the_reference(case):
    twin = Twin(case)
    record = measured(twin, flow_time=0.13, flow_step=0.1)
    after_one = reference.flow_step(twin.links, 0.1)
    fields = twin.links, after_one, reference.flow_step(after_one, 0.03)
    expected = np.array([reference.flow_observables(links) for links in fields])
    assert record["flow/t"].tolist() == [0, 0.1, 0.13]
    for name, values in zip(OBSERVABLES, expected.T, strict=True):
        assert_close(record[name], values, 1e-11)


@for_each(CASES)
def test_polyakov_loops_match_the_reference(case):
    twin = Twin(case)
    found = measured(twin)["polyakov"] @ [1, 1j]
    assert_close(found, reference.polyakov_loops(twin.links), 1e-11)


@pytest.mark.slow
def test_the_polyakov_loops_of_su3_are_complex():
    test_polyakov_loops_match_the_reference(Case((4, 4, 8, 4), colours=3))


@pytest.mark.parametrize(("end", "step", "count"), [(0.3, 0.1, 3), (0.07, 0.01, 7), (0.01, 0.1, 1)])
def test_rounding_adds_no_step(end, step, count):
    times = measured(Twin(Case()), flow_time=end, flow_step=step)["flow/t"]
    assert (len(times) - 1, times[-1]) == (count, end)


def test_the_error_of_adaptive_steps_follows_the_tolerance():
    twin = Twin(Case())
    exact = measured(twin, flow_time=1, flow_step=0.002)["flow/e_clover"][-1]
    for tolerance in (1e-2, 1e-4, 1e-6):  # the last refuses its first step
        record = measured(twin, flow_time=1, flow_tolerance=tolerance)
        assert record["flow/t"][-1] == 1
        assert 1e-3 * tolerance < abs(record["flow/e_clover"][-1] / exact - 1) < tolerance
    assert record["flow/t"][1] < 0.01


def test_a_free_field_stays_free():
    record = measured(free_field((6, 2, 2, 2)), flow_time=1)
    assert not np.any([record[name] for name in OBSERVABLES])
    assert record["polyakov"].tolist() == [[1, 0]] * 4
    assert record["plaquette"] == record["rectangle"] == 1


def flux_field(length, quanta_tx, quanta_yz):
    """Constant flux along σ3 through two planes. Its charge is 2 · quanta_tx · quanta_yz."""
    x, angles = np.indices((length,) * 4), np.zeros((*(length,) * 4, 4))
    for mu, nu, quanta in ((0, 1, quanta_tx), (2, 3, quanta_yz)):
        flux = 2 * np.pi * quanta / length**2
        angles[..., nu] = flux * x[mu]
        angles[..., mu] = -flux * length * x[nu] * (x[mu] == length - 1)
    return np.exp(1j * angles[..., None, None] * [1, -1]) * np.eye(2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_flow_uncovers_a_known_charge(sign):
    noise = group.random_group(np.random.default_rng(1), (8, 8, 8, 8, 4), 2, roughness=0.35)
    twin = Twin(Case((8,) * 4), noise @ flux_field(8, 1, sign))
    charge = measured(twin, flow_time=10)["flow/q"]
    assert abs(charge[0] - 2 * sign) > 0.5
    # The clover leaves see sin F for F, which takes 0.3% off.
    assert charge[-1] == pytest.approx(2 * sign, abs=0.02)
