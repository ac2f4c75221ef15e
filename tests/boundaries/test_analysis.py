"""Masses between open boundaries, and the renormalised anisotropy, from made-up measurements."""

import numpy as np
import pytest

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import analyse
from lattice_mpi.analysis.summary import Cost, summary
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.statistics.history import History
from tests.analysis import made_up
from tests.analysis.made_up import GAP, M_PCAC, chain
from tests.analysis.test_masses import assert_covered

SLICES, MARGIN, MASS = 40, 6, 0.15  # so light that the far boundary bends the correlator
XI = 3.5


def analysed(records, extents, action, species=None):
    tables = {"lattice": {"extents": extents}, "action": {"beta": 2.0} | action, "measure": {}}
    settings = from_dict(tables | ({"fermions": [{"mass": 0} | species]} if species else {}))
    return analyse(settings, records, History(), Weights())


def open_records(rng, count, noise):
    """The Green's function of states that vanish on both boundaries, with ⟨0|P|PS⟩² = 2m."""
    t = np.arange(-1, SLICES - 2 * MARGIN + 1)
    c_pp = c_ap = 0
    for mass, amplitude in ((MASS, 1.0), (MASS + GAP, 2.0)):
        size = 2 * amplitude * np.sinh(mass * MARGIN) / np.sinh(mass * (SLICES - 1))
        c_pp += size * np.sinh(mass * (SLICES - 1 - MARGIN - t))
        c_ap -= size * np.cosh(mass * (SLICES - 1 - MARGIN - t)) * 2 * M_PCAC / np.sinh(mass)
    common, own = noise * np.cumsum(chain(rng, count, (2, len(t)), 0.3), axis=-1).swapaxes(0, 1)
    stacked = {"c_pp": c_pp * (1 + common), "c_ap": c_ap * (1 + common + own / 4)}
    return {n: {f"fermions/0/{k}": x[n, 1:-1] for k, x in stacked.items()} for n in range(count)}


def open_numbers(seed, count, noise):
    records = open_records(np.random.default_rng(seed), count, noise)
    ensemble = analysed(records, [SLICES, 8, 8, 8], {"time_boundary": "open"}, {"flavours": 2})
    return [ensemble.fermions[0].histories[x].mean for x in ("m_ps", "m_pcac", "f_ps")]


OPEN_TRUTHS = MASS, M_PCAC, 2 * M_PCAC * np.sqrt(2 * MASS) / (MASS * np.sinh(MASS))


def test_precise_correlators_between_open_boundaries_give_precise_numbers():
    found = [x.value for x in open_numbers(0, 60, 1e-6)]
    assert found == pytest.approx(OPEN_TRUTHS, rel=1e-4)


def test_their_errors_cover_the_truth():
    found = np.array([[(x.value, x.error) for x in open_numbers(n, 150, 0.01)] for n in range(40)])
    for pulls in ((found[..., 0] - OPEN_TRUTHS) / found[..., 1]).T:
        assert_covered(pulls)


def anisotropic_records(rng, count, anisotropies, noise=0.03):
    """At ξ_w = ξ, both halves of E are those of `made_up.flows`."""
    records = made_up.records(count, seed=rng.integers(1 << 30), end=6.0, noise=noise)
    for record, own in zip(records.values(), noise * chain(rng, count), strict=True):
        half = record["flow/e_clover"] / 2
        for place, anisotropy in enumerate(anisotropies):
            ratio = anisotropy / XI
            spatial, temporal = half * (1 + own) / ratio, half * (1 - own) * ratio**0.3
            flow = {"e_spatial": spatial, "e_clover": spatial + temporal, "anisotropy": anisotropy}
            flow |= {"t": record["flow/t"], "q": record["flow/q"]}
            record |= {f"anisotropic_flows/{place}/{k}": np.array(x) for k, x in flow.items()}
    return records


def anisotropic(seed, bare, **options):
    flows = [share * bare for share in (0.7, 1, 1.4)]
    records = anisotropic_records(np.random.default_rng(seed), 60, flows, **options)
    return analysed(records, [32, 32, 32, 32], {"anisotropy": bare}, {"anisotropy": bare})


def test_the_errors_of_the_anisotropy_and_its_scales_cover_the_truth():
    reference = 0.3 * 0.75 / (4 / 3)
    truths = {"xi": XI, "t0": made_up.true_t0(reference), "w0": made_up.true_w0(reference)}
    ensembles = [anisotropic(seed, 4.3) for seed in range(40)]
    for name, truth in truths.items():
        means = [ensemble.histories[name].mean for ensemble in ensembles]
        assert_covered([(x.value - truth) / x.error for x in means])


def test_products_with_a_mass_are_in_one_unit():
    found = summary(anisotropic(0, 4.3, noise=1e-4), Cost())
    species, w0, xi = found["fermions"][0], found["w0"]["value"], found["xi"]["value"]
    assert xi == pytest.approx(XI, rel=1e-3)
    assert species["m_ps_l"]["value"] == pytest.approx(32 * xi * made_up.M_PS, rel=1e-3)
    assert species["w0_m_ps"]["value"] == pytest.approx(w0 * xi * made_up.M_PS, rel=1e-3)
    assert species["f_ps"]["value"] == pytest.approx(made_up.F_PS / xi**1.5, rel=1e-2)


@pytest.mark.parametrize(("bare", "side"), [(2.0, "above"), (6.0, "below")])
def test_an_anisotropy_outside_the_flows_is_not_extrapolated(bare, side):
    ensemble = anisotropic(0, bare)
    assert not any(len(ensemble.histories[name]) for name in ("xi", "t0", "w0"))
    assert any(f"ξ lies {side}" in warning for warning in measurement_warnings(ensemble))
