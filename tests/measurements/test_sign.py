"""The determinant's sign against dense determinants and Pfaffians."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import lattice_mpi
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.settings.tables import from_dict
from tests.cases import Case, Twin, for_each
from tests.effort import EXHAUSTIVE, cases
from tests.measurements.support import free_field, settings_for
from tests.reference import group
from tests.reference import measurements as reference
from tests.support import data, on_ranks

SMALL = Case((4, 2, 2, 2), even_odd=False)
THEORIES = cases(
    [SMALL, replace(SMALL, representation="adjoint"), replace(SMALL, csw=1.3)],
    [
        replace(SMALL, colours=3),
        replace(SMALL, colours=3, csw=1.0, clover="exponential"),
        replace(SMALL, colours=4, family="Sp"),
        replace(SMALL, colours=5, family="SO", csw=0.7),
    ],
)
FIRST_DRAW_WITH_BOTH_SIGNS = dict(zip(THEORIES, (7, 32, 0), strict=False))  # saves the search


def sign(twin, flavours=1):
    case = twin.case
    species = {"mass": twin.mass, "flavours": flavours, "representation": case.representation}
    species |= {"csw": case.csw, "clover": case.clover} if case.csw else {}
    measurer = Measurer(twin.gauge, settings_for(twin, [species]))
    found = measurer.weights(1)["fermions/0/determinant_sign"]
    assert not measurer.failures
    return found


def fields_with_real_modes(case):
    """Rough links, each at masses between its lowest real eigenvalues."""
    rng = np.random.default_rng(3)
    for draw in count():
        links = group.random_group(rng, (*case.extents, 4), case.group, roughness=0.8)
        if not EXHAUSTIVE and draw < FIRST_DRAW_WITH_BOTH_SIGNS[case]:
            continue
        spectrum = np.linalg.eigvals(reference.dense(Twin(case, links, mass=-1.0).reference))
        real = np.unique(np.round(spectrum.real[np.abs(spectrum.imag) < 1e-7], 6))
        edges = real[real < (2.9 if EXHAUSTIVE else 1.3)][:3]
        for shift in (edges[1:] + edges[:-1]) / 2:
            yield Twin(case, links, mass=-1.0 - shift)


@for_each(THEORIES)
def test_it_is_that_of_the_dense_determinant_or_pfaffian(case):
    is_real = case.representation == "adjoint" or case.family == "SO"
    dense = reference.pfaffian_sign if is_real else reference.determinant_sign
    found = []
    for twin in fields_with_real_modes(case):
        found.append(sign(twin, 0.5 if is_real else 1))
        assert found[-1] == pytest.approx(dense(twin.reference), abs=1e-6)
        if len(found) >= (6 if EXHAUSTIVE else 2) and set(map(float, found)) == {1, -1}:
            break


def test_more_degenerate_modes_than_the_first_subspace_holds():
    """On a free periodic field, 8 modes pass together at m = 0."""
    twin = free_field((4, 2, 2, 2), time_boundary="periodic")
    twin.mass = -2.3 if EXHAUSTIVE else -0.3
    assert sign(twin) == 1


def test_a_zero_mode_has_no_sign():
    twin = free_field((4, 2, 2, 2), time_boundary="periodic")
    measurer = Measurer(twin.gauge, settings_for(twin, [{"mass": 0.0, "flavours": 1}]))
    assert np.isnan(measurer.weights(1)["fermions/0/determinant_sign"])
    assert "near zero" in measurer.failures[0]


def signs_at(kappas):
    run_file, field = data("defaults/negative.toml"), data("defaults/negative.nersc")
    quick = {"measure.flow_time": 0, "measure.mesons": False, "measure.eigenvalues": False}
    results = (lattice_mpi.measure(run_file, field, quick | {"fermions.kappa": x}) for x in kappas)
    return [result["fields"][0]["fermions"][0]["determinant_sign"] for result in results]


@pytest.mark.slow
def test_an_su3_field_is_negative_between_its_two_real_modes():
    """By the dense spectrum, those are at κ = 0.19919 and 0.29406."""
    assert signs_at([0.15, 0.1991, 0.1993]) == [1, 1, -1]
    kappas = cases([0.232], [0.295])  # the way past the second mode takes a minute
    assert on_ranks(2, signs_at, kappas) == [cases([-1], [1])] * 2


@pytest.mark.parametrize(
    ("name", "representation", "signed"),
    [
        ("SU3", "fundamental", [1, 3]),
        ("SU2", "fundamental", [1, 3]),
        ("Sp4", "fundamental", [1, 3]),
        ("SU2", "adjoint", [0.5, 1.5]),
        ("SU4", "antisymmetric", [0.5, 1.5]),
    ],
)
def test_only_odd_powers_have_a_sign(name, representation, signed):
    counts = [1, 2, 3, 4, *(x for x in signed if x % 1)]
    species = [{"mass": 0.1, "representation": representation, "flavours": x} for x in counts]
    tables = {"lattice": {"extents": [4] * 4, "group": name}, "action": {"beta": 2}}
    places = from_dict(tables | {"fermions": species}).signed_species
    assert [counts[place] for place in places] == signed
