import numpy as np
import pytest

from lattice_mpi.observables.history import History
from lattice_mpi.observables.mesons import meson_mass, pcac_mass, with_exact_derivative
from lattice_mpi.observables.plateau import fit_mass
from tests.observables.made_up import M_PCAC, M_PS, correlators

CORRECTED = M_PCAC * M_PS / np.sinh(M_PS)


def measured(seed, count, **options):
    found = correlators(np.random.default_rng(seed), count, **options)
    return {name: History(np.arange(count), values) for name, values in found.items()}


def masses(c, window=None):
    m_pcac = fit_mass(pcac_mass(c["c_ap"], c["c_pp"]), window)
    m_ps = fit_mass(meson_mass(c["c_pp"]), window)
    return m_pcac, m_ps, with_exact_derivative(m_pcac.mass, m_ps.mass)


@pytest.mark.parametrize("length", [4, 8, 64])
@pytest.mark.parametrize("count", [1, 6])
def test_one_state_gives_its_masses_at_every_time(length, count):
    m_pcac, m_ps, corrected = masses(measured(0, count, length=length, noise=0, excited=0))
    assert m_pcac.effective.times.tolist() == list(range(2, length // 2 + 1))
    assert m_pcac.effective.values == pytest.approx(M_PCAC, rel=1e-10)
    assert m_ps.effective.values == pytest.approx(M_PS, rel=1e-10)
    assert corrected.mean.value == pytest.approx(CORRECTED)
    assert m_ps.plateau == m_pcac.plateau == (count > 1 and length > 4)


def test_the_errors_are_those_of_a_jackknife():
    c = measured(1, 200, noise=0.01)
    window = (6, 7)

    def values(keep):
        part = {name: History(h.trajectories[keep], h.values[keep]) for name, h in c.items()}
        m_pcac, m_ps, _ = masses(part, window)
        return m_pcac.effective.values[4], m_ps.mass.mean.value

    m_pcac, m_ps, _ = masses(c, window)
    for left_out in (0, 77):
        shifts = -199 * np.subtract(values(np.arange(200) != left_out), values(slice(None)))
        histories = m_pcac.effective.points.values[:, 4], m_ps.mass.values
        assert shifts == pytest.approx([h[left_out] - h.mean() for h in histories], rel=0.01)


@pytest.mark.parametrize(
    "ensembles", [40, pytest.param(400, marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_the_errors_cover_the_truth_despite_autocorrelation_and_excited_states(ensembles):
    """Within three standard errors of 68%. Errors that ignored autocorrelation would cover 38%."""
    pulls, plateaus = [], []
    for seed in range(ensembles):
        m_pcac, m_ps, corrected = masses(measured(seed, 200, memory=0.6))
        found = m_pcac.mass.mean, m_ps.mass.mean, corrected.mean
        truths = M_PCAC, M_PS, CORRECTED
        pulls.append([(x.value - truth) / x.error for x, truth in zip(found, truths, strict=True)])
        plateaus += [m_pcac.plateau, m_ps.plateau]
    coverage = (np.abs(pulls) < 1).mean(axis=0)
    print(coverage, np.mean(pulls, axis=0), np.std(pulls, axis=0), np.mean(plateaus))
    assert coverage == pytest.approx(0.683, abs=3 * np.sqrt(0.683 * 0.317 / ensembles))
    assert np.mean(plateaus) > 0.9


def test_the_p_value_is_uniform_on_a_true_plateau():
    """The share under each level, within three standard errors."""
    fits = (
        fit_mass(meson_mass(measured(seed, 100, length=16, excited=0, memory=0.3)["c_pp"]), (1, 8))
        for seed in range(200)
    )
    p_values = np.array([fit.p_value for fit in fits])
    for level in (0.05, 0.5):
        error = np.sqrt(level * (1 - level) / 200)
        assert (p_values < level).mean() == pytest.approx(level, abs=3 * error)


def test_a_short_lattice_has_no_plateau_and_gives_its_last_point():
    _, m_ps, _ = masses(measured(2, 200, length=12, noise=0.002))
    assert (m_ps.plateau, m_ps.window) == (False, (5, 6))
    assert m_ps.mass.mean.value == pytest.approx(m_ps.effective.values[-1])
    assert m_ps.mass.mean.value > M_PS


def test_a_given_window_is_kept_and_judged():
    c = measured(3, 200)
    early, late = (fit_mass(meson_mass(c["c_pp"]), window) for window in ((2, 8), (12, 16)))
    assert (early.window, early.plateau) == ((2, 8), False)
    assert (late.window, late.plateau) == ((12, 16), True)
    assert early.mass.mean.value > M_PS + 10 * early.mass.mean.error


def test_the_effective_mass_ends_with_the_signal():
    c_pp = measured(4, 50, excited=0)["c_pp"]
    noisy = c_pp.with_values(c_pp.values + np.random.default_rng(0).normal(0, 0.05, (50, 32)))
    effective = meson_mass(noisy)
    assert 5 < effective.times[-1] < 10
    assert np.isfinite(effective.values).all()
    assert fit_mass(effective, (12, 16)).window is None
    assert not len(fit_mass(meson_mass(c_pp.with_values(-c_pp.values))).mass)
