import numpy as np
import pytest

from lattice_mpi.analysis.flow import analyse_flow, default_reference
from lattice_mpi.theory.groups import Group
from tests.analysis.made_up import flows, true_t0, true_w0


def flow_of(seed, count, references=(0.15, 0.2), **options):
    found = flows(np.random.default_rng(seed), count, **options)
    return analyse_flow(dict(enumerate(found)), *references)


@pytest.mark.parametrize(
    ("group", "casimir"), [("SU2", 3 / 4), ("SU3", 4 / 3), ("SU5", 12 / 5), ("Sp4", 5 / 4)]
)
def test_the_reference_scales_with_the_casimir(group, casimir):
    assert default_reference(Group.named(group)) == pytest.approx(0.225 * casimir)


def test_flows_with_different_steps_give_the_exact_scales():
    flow = flow_of(0, 5, noise=0)
    assert flow.t0.mean.value == pytest.approx(true_t0(0.15), rel=1e-6)
    assert flow.w0.mean.value == pytest.approx(true_w0(0.2), rel=1e-5)
    assert flow.charge.values == pytest.approx(np.round(flow.charge.values))


@pytest.mark.parametrize(
    "ensembles", [30, pytest.param(200, marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_the_errors_cover_the_truth(ensembles):
    """Within three standard errors of 68%."""
    pulls, times = [], []
    for seed in range(ensembles):
        flow = flow_of(seed, 250, memory=0.6)
        squared = flow.charge.with_values(flow.charge.values**2)
        found = flow.t0.mean, flow.w0.mean, flow.charge.mean, squared.mean
        truths = true_t0(0.15), true_w0(0.2), 0, 4 + 1 / 12
        pulls.append([(x.value - truth) / x.error for x, truth in zip(found, truths, strict=True)])
        times.append(flow.t0.autocorrelation_time.value)
    coverage = (np.abs(pulls) < 1).mean(axis=0)
    print(coverage, np.mean(times))
    assert coverage == pytest.approx(0.683, abs=3 * np.sqrt(0.683 * 0.317 / ensembles))
    assert np.mean(times) == pytest.approx(2, rel=0.15)


def test_a_flow_that_ends_too_early_gives_no_scale_but_the_time_needed():
    flow = flow_of(0, 5, end=1.0, noise=0)
    assert not len(flow.t0) and not len(flow.w0)
    assert float(flow.t0.reason.split()[-1]) == pytest.approx(true_t0(0.15), rel=0.05)


@pytest.mark.parametrize("counts", [(30, 2), (2, 30)])
@pytest.mark.parametrize("order", [1, -1], ids=["raised", "lowered"])
def test_each_scale_takes_all_the_flows_that_reach_it(counts, order):
    rng = np.random.default_rng(0)
    short, long = list(flows(rng, counts[0], end=1.0)), list(flows(rng, counts[1], end=3.0))
    flow = analyse_flow(dict(enumerate((short + long)[::order])), 0.05, 0.2)
    assert (len(flow.t0), len(flow.w0)) == (32, len(long))
    assert flow.t0.mean.value == pytest.approx(true_t0(0.05), rel=0.03)
    assert (flow.charge_time, len(flow.charge)) == ((1.0, 32) if len(long) == 2 else (3.0, 30))


def test_an_early_bump_is_not_taken_for_the_scale():
    t = np.linspace(0, 3, 61)
    energy = 0.1 / (t + 0.3) + 30 * np.exp(-10 * t)
    flow = analyse_flow({1: {"flow/t": t, "flow/e_clover": energy, "flow/q": 0 * t}}, 0.15, 0.15)
    assert (t**2 * energy)[4] > 0.15
    assert flow.t0.mean.value == pytest.approx(true_t0(0.15), rel=1e-4)
