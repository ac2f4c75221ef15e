"""Reweighting factors and the split doublet, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.settings.tables import changed
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.theory.boundary import TimeBoundary
from tests.cases import Case, Twin
from tests.measurements.support import EXACT, measured, settings_for
from tests.reference import gauge, group, site_terms
from tests.reference import measurements as reference

SAMPLES = 150
OPEN = Case(extents=(6, 2, 2, 2), time_boundary=TimeBoundary.OPEN)
PERIODIC = Case(extents=(4, 2, 2, 2))


def twin_operator(twin, settings):
    """The true quarks' D."""
    species, action = replace(settings.fermions[0], reweighting=None), settings.action
    links = gauge.cut(twin.links) if action.boundary.is_open else twin.links
    return site_terms.Dirac(links, species, "SU2", action.time_boundary, action.even_odd)


def doublet_matrix(first):
    """γ5 τ1 D_h, on the sites where it lives."""
    doublet, shape = site_terms.Doublet(first), (2, *first.site.shape[:4], 4, 2)
    inside = np.broadcast_to(
        site_terms.even_sites(shape[1:5]) | (not first.even_odd), shape
    ).ravel()
    units = np.eye(len(inside))[inside]
    return np.array([doublet.hermitian(x.reshape(shape)).ravel() for x in units])[:, inside].T


def spectrum(twin, settings):
    """Of Q², without the sites of an open boundary, where it is a number."""
    first, species = twin_operator(twin, settings), settings.fermions[0]
    matrix = doublet_matrix(first) if species.epsilon else reference.dense(first)
    couples = np.count_nonzero(np.abs(matrix) > 1e-12, axis=0) > 2
    return np.linalg.svd(matrix[np.ix_(couples, couples)], compute_uv=False) ** 2


def assert_unbiased(twin, settings, name, logarithm):
    """Within four standard errors, which are at most a tenth of what is corrected."""
    measurer = Measurer(twin.gauge, changed(settings, {"measure.reweighting_hits": 3}))
    logarithms = [measurer.weights(n)[f"fermions/0/log_{name}_factor"] for n in range(SAMPLES)]
    ratio = mean(np.exp(np.array(logarithms) - logarithm))
    assert abs(ratio.value - 1) < 4 * ratio.error < 0.4 * abs(logarithm)


@pytest.mark.parametrize(
    ("case", "kind", "even_odd", "flavours"),
    [(OPEN, 1, True, 2), (OPEN, 2, False, 2), (PERIODIC, 1, False, 2), (PERIODIC, 2, True, 4)],
)
def test_the_twisted_mass_factors(case, kind, even_odd, flavours):
    twin, regulator = Twin(case), {"mu": 0.15 * kind**2, "kind": kind, "even_odd": even_odd}
    species = {"mass": -0.5, "csw": 1.0, "flavours": flavours, "reweighting": regulator}
    settings = settings_for(twin, [species])
    x = spectrum(twin, settings)
    square = (regulator["mu"] * (3.5 if even_odd else 1)) ** 2
    factors = x / (x + square) if kind == 1 else x * (x + 2 * square) / (x + square) ** 2
    assert_unbiased(twin, settings, "twisted_mass", flavours / 2 * np.log(factors).sum())


@pytest.mark.parametrize(
    ("case", "species"),
    [
        (OPEN, {"flavours": 1}),
        (PERIODIC, {"twisted_mass": 0.3, "epsilon": 0.2}),
        pytest.param(OPEN, {"twisted_mass": 0.3, "epsilon": 0.2, "csw": 1}, marks=pytest.mark.slow),
    ],
)
def test_the_rational_factor(case, species):
    twin, rational = Twin(case), {"degree": 2, "range": [2.0, 1200.0]}
    settings = settings_for(twin, [{"mass": -0.5, "rational": rational} | species])
    x, function = spectrum(twin, settings), settings.fermions[0].rational.whole(1, 2.0, 1200.0)
    assert_unbiased(twin, settings, "rational", np.log(np.sqrt(x) * list(map(function, x))).sum())


def test_only_a_coarse_function_needs_a_factor():
    twin = Twin(PERIODIC)
    for error, needed in ((1e-8, False), (1e-5, False), (1e-3, True)):
        settings = settings_for(twin, [{"mass": 0, "flavours": 1, "rational": {"error": error}}])
        assert settings.has_factors == needed
    assert not changed(
        settings, {"lattice.extents": [96] * 4, "fermions.rational": None}
    ).has_factors


def test_a_vanishing_splitting_gives_the_degenerate_doublet():
    twin, pair = Twin(PERIODIC), {"mass": -0.5, "csw": 1.0, "twisted_mass": 0.3}
    asked = {"mesons": True, "eigenvalues": True, "condensate_hits": 2, "source": "origin"} | EXACT
    record = measured(twin, [pair, pair | {"epsilon": 1e-9}], **asked)
    for name in ("c_pp", "c_v", "c_s", "condensate"):
        assert record[f"fermions/1/{name}"] == pytest.approx(record[f"fermions/0/{name}"], rel=1e-6)
    assert record["mixed/0_1/c_pp"] == pytest.approx(record["fermions/0/c_pp"], rel=1e-8)
    lowest = [record[f"fermions/{place}/lowest_eigenvalue"] for place in (0, 1)]
    assert lowest[1] == pytest.approx(lowest[0] + 0.3**2, rel=1e-7)
    # The weights are the same too: |det Q_h| and det(Q² + μ²), each with its odd sites' part.
    degenerate, split = (settings_for(twin, [pair | {"epsilon": x}]) for x in (0, 1e-9))
    logarithms = [np.log(spectrum(twin, x)).sum() for x in (degenerate, split)]
    assert logarithms[1] / 2 == pytest.approx(logarithms[0], rel=1e-10)


def test_a_split_doublets_correlator_and_spectrum():
    twin, species = Twin(PERIODIC), {"mass": -0.5, "csw": 1.0, "twisted_mass": 0.2, "epsilon": 0.3}
    record = measured(twin, [species], mesons=True, eigenvalues=True, source="origin", **EXACT)
    plain = changed(settings_for(twin, [species]), {"action.even_odd": False})
    q = doublet_matrix(twin_operator(twin, plain))
    # D_h⁻¹ = Q⁻¹ γ5 τ1, so the first flavour's sources are the second's columns.
    columns = np.linalg.inv(q)[: len(q) // 2, len(q) // 2 :][:, :8]
    expected = (np.abs(columns) ** 2).reshape(4, -1).sum(axis=1)
    assert record["fermions/0/c_pp"] == pytest.approx(expected, rel=1e-8)
    assert "fermions/0/c_ap" not in record
    lowest = np.abs(np.linalg.eigvalsh(q)).min() ** 2
    assert record["fermions/0/lowest_eigenvalue"] == pytest.approx(lowest, rel=1e-8)


@pytest.mark.slow
def test_a_split_doublets_sign_is_that_of_its_dense_determinant():
    signs = []
    for seed in range(6):
        links = group.random_group(np.random.default_rng(seed), (*PERIODIC.extents, 4), "SU2")
        twin = Twin(PERIODIC, links)
        species = {"mass": -1.6, "csw": 1.0, "twisted_mass": 0.02, "epsilon": 0.8}
        settings = changed(settings_for(twin, [species]), {"action.even_odd": False})
        signs.append(np.linalg.slogdet(doublet_matrix(twin_operator(twin, settings)))[0].real)
        found = Measurer(twin.gauge, settings).weights(1)["fermions/0/determinant_sign"]
        assert found == pytest.approx(signs[-1])
    assert min(signs) < 0 < max(signs)
    assert not changed(settings, {"fermions.epsilon": 0.01}).signed_species
