import numpy as np
import pytest

import lattice_mpi
from lattice_mpi.analysis.masses import meson_mass, pcac_mass, with_exact_derivative
from lattice_mpi.statistics.history import History
from tests.analysis.made_up import M_PCAC, M_PS, correlators, meson_samples

CORRECTED = M_PCAC * M_PS / np.sinh(M_PS)


def measured(seed, count, **options):
    found = correlators(np.random.default_rng(seed), count, **options)
    return {name: History(np.arange(count), values) for name, values in found.items()}


def masses(c, window=None):
    m_pcac, m_ps = pcac_mass(c["c_ap"], c["c_pp"], window), meson_mass(c["c_pp"], window)
    return m_pcac, m_ps, with_exact_derivative(m_pcac.mass, m_ps.mass)


def values(fit):
    return [point.value for point in fit.effective.estimates]


def assert_covered(pulls):
    """Between 60 and 90%, and under 3% beyond 3σ, each within two standard errors."""
    pulls, spread = np.abs(pulls), 2 / np.sqrt(len(pulls))
    assert 0.6 - 0.49 * spread < np.mean(pulls < 1) < 0.9 + 0.3 * spread
    assert np.mean(pulls > 3) < 0.03 + 0.17 * spread


@pytest.mark.parametrize("length", [4, 8, 64])
@pytest.mark.parametrize("count", [1, 20])
def test_one_state_gives_its_effective_masses_but_without_noise_no_fit(length, count):
    m_pcac, m_ps, corrected = masses(measured(0, count, length=length, noise=0, excited=0))
    assert m_pcac.effective.times.tolist() == list(range(2, length // 2 + 1))
    assert values(m_pcac) == pytest.approx([M_PCAC] * (length // 2 - 1), rel=1e-10)
    assert values(m_ps) == pytest.approx([M_PS] * (length // 2 - 1), rel=1e-10)
    assert all(np.isnan(x.mean.value) and x.reason for x in (m_pcac.mass, m_ps.mass, corrected))


def test_a_precise_correlator_gives_precise_masses():
    m_pcac, m_ps, corrected = masses(measured(0, 50, length=64, noise=1e-6))
    found = [x.mean.value for x in (m_pcac.mass, m_ps.mass, corrected)]
    assert found == pytest.approx([M_PCAC, M_PS, CORRECTED], rel=1e-5)


def test_the_errors_of_effective_masses_are_those_of_a_jackknife():
    c = measured(1, 200, noise=0.01)

    def points(keep):
        fits = masses({name: history.part(keep) for name, history in c.items()})[:2]
        return [fit.effective.points.values[:, 4] for fit in fits]

    whole = np.array(points(np.full(200, True)))
    for left_out in (0, 77):
        shifts = -199 * (np.mean(points(np.arange(200) != left_out), axis=1) - whole.mean(axis=1))
        assert shifts == pytest.approx(whole[:, left_out] - whole.mean(axis=1), rel=0.01)


@pytest.mark.parametrize("window", [None, (9, 14)])
def test_the_errors_cover_the_truth_despite_autocorrelation_and_excited_states(window):
    """Errors that ignored autocorrelation would cover 38%."""
    pulls = []
    for seed in range(60):
        m_pcac, m_ps, corrected = masses(measured(seed, 200, memory=0.6), window)
        found = m_pcac.mass.mean, m_ps.mass.mean, corrected.mean
        truths = M_PCAC, M_PS, CORRECTED
        pulls.append([(x.value - truth) / x.error for x, truth in zip(found, truths, strict=True)])
    for column in np.transpose(pulls):
        assert np.isfinite(column).mean() > 0.9
        assert_covered(column[np.isfinite(column)])


@pytest.mark.parametrize(
    "case",
    [
        (16, 160, 0.4, [(0.6, 1)], 0),
        (32, 30, 0.4, [(0.35, 2)], 0.2),
        (32, 300, 0.25, [(0.25, 0.5), (0.7, 2)], 0),
    ],
    ids=["pion", "noisy vector", "three states"],
)
def test_fit_mass_covers_the_truth_where_a_plateau_would_not(case):
    rng = np.random.default_rng(0)
    fits = [lattice_mpi.fit_mass(meson_samples(rng, *case, memory=0.2)) for _ in range(100)]
    assert sum(map(bool, fits)) > 60
    assert_covered([(fit["value"] - case[2]) / fit["error"] for fit in fits if fit])


def test_a_usual_pion_gets_a_mass_within_five_percent():
    rng = np.random.default_rng(0)
    samples = (meson_samples(rng, 32, 160, 0.25, [(0.4, 1)], memory=0.5) for _ in range(50))
    errors = [fit["error"] if fit else np.inf for fit in map(lattice_mpi.fit_mass, samples)]
    assert np.quantile(errors, 0.9) < 0.05 * 0.25


def test_fit_mass_takes_either_sign_and_leaves_its_argument_alone():
    samples = meson_samples(np.random.default_rng(0), 32, 100, 0.3, [(0.5, 1)])
    negative = -samples
    assert lattice_mpi.fit_mass(negative) == lattice_mpi.fit_mass(samples.tolist()) is not None
    assert (negative == -samples).all()


@pytest.mark.parametrize(
    "samples",
    [
        meson_samples(np.random.default_rng(0), 8, 300, 0.6, [(0.8, 1)]),
        meson_samples(np.random.default_rng(0), 32, 10, 0.3, []),
        meson_samples(np.random.default_rng(0), 32, 100, 0.3, [], memory=0.95),
        np.random.default_rng(0).normal(size=(100, 32)),
        1 + 0.01 * np.random.default_rng(0).normal(size=(100, 32)),
        np.zeros((100, 32)),
        np.ones((100, 1)),
        np.zeros((0, 32)),
    ],
    ids=["short", "few", "slow", "noise", "flat", "zero", "one slice", "empty"],
)
def test_where_the_data_give_no_mass_there_is_none(samples):
    assert lattice_mpi.fit_mass(samples) is None


@pytest.mark.parametrize("bad", [[1.0, 2.0], [[1.0, np.nan]], [[1j, 1]], "text", [[1, 2], [3]]])
def test_fit_mass_refuses_what_is_no_correlator(bad):
    with pytest.raises(lattice_mpi.InputError, match="fit_mass"):
        lattice_mpi.fit_mass(bad)


def test_a_contact_term_is_left_out():
    samples = meson_samples(np.random.default_rng(0), 32, 200, 0.3, [(0.5, 1)])
    samples[:, [2, -2]] *= 3
    fit = meson_mass(History(np.arange(200), samples))
    assert fit.window[0] > 1
    assert fit.mass.mean.value == pytest.approx(0.3, abs=3 * fit.mass.mean.error)


def test_a_given_window_is_kept_unless_the_excited_states_fill_it():
    c = measured(3, 200)
    early, late = (meson_mass(c["c_pp"], window) for window in ((2, 4), (12, 16)))
    assert early.window is None and "excited states" in early.mass.reason
    assert late.window == (12, 16)
    assert late.mass.mean.value == pytest.approx(M_PS, abs=3 * late.mass.mean.error)


def test_the_effective_mass_ends_with_the_signal():
    c_pp = measured(4, 50, excited=0)["c_pp"]
    noisy = c_pp.with_values(c_pp.values + np.random.default_rng(0).normal(0, 0.05, (50, 32)))
    fit = meson_mass(noisy)
    assert 5 < fit.effective.times[-1] < 10
    assert np.isfinite(values(fit)).all()
    assert "window holds no time slice" in meson_mass(noisy, (12, 16)).mass.reason
