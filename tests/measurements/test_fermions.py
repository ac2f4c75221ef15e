"""Mesons and eigenvalues against the reference, and on the free field."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.kernels.fermions.mesons import CHANNELS
from lattice_mpi.measurements.mesons import wall_sources
from lattice_mpi.measurements.subject import Subject
from tests.cases import THEORIES, Case, Twin, for_each
from tests.effort import cases
from tests.measurements.support import EXACT, free_field, measured, settings_for
from tests.reference import measurements as reference
from tests.support import on_ranks

SMALL = Case((6, 2, 2, 2), even_odd=False)
POINT_CASES = cases(
    [SMALL, pytest.param(Case(csw=1.3, twisted_mass=0.3), marks=pytest.mark.slow)],
    [
        *THEORIES[1:],
        Case(csw=1.3, clover="exponential", twisted_mass=0.3),
        Case(colours=5, family="SO", csw=1.3),
    ],
)


def channels(record, species=0, prefix=""):
    prefix = prefix or f"fermions/{species}/"
    return np.array([record[prefix + name] for name in CHANNELS])


@for_each(POINT_CASES)
def test_a_point_source_matches_the_reference(case):
    case = replace(case, extents=SMALL.extents, even_odd=False)
    twins = [Twin(case, mass=mass) for mass in (-0.5, 0.1)]
    keys = {"representation": case.representation, "twisted_mass": case.twisted_mass}
    keys |= {"csw": case.csw, "clover": case.clover} if case.csw else {}
    species = [keys | {"mass": twin.mass} for twin in twins]
    record = measured(twins[0], species, mesons=True, source="origin", **EXACT)
    sources = np.zeros((twins[0].dimension, *case.extents, twins[0].dimension))
    sources[:, 0, 0, 0, 0] = np.eye(twins[0].dimension)
    for place, twin in enumerate(twins):
        expected = np.array(reference.correlators(twin.reference, sources))
        assert channels(record, place) == pytest.approx(expected, rel=1e-9, abs=0)
    mixed = reference.contracted(*(reference.propagator(x.reference, sources) for x in twins))
    assert channels(record, prefix="mixed/0_1/") == pytest.approx(mixed, rel=1e-9, abs=0)


def smeared_correlators(case):
    twin, radius = Twin(case, mass=-0.3), 1.3
    record = measured(
        twin, [{"mass": -0.3}], mesons=True, source="origin", smearing_radius=radius, **EXACT
    )
    links = reference.smoothed_in_space(twin.links)
    points = np.zeros((*case.extents, twin.dimension, twin.dimension))
    points[0, 0, 0, 0] = np.eye(twin.dimension)
    s = reference.propagator(
        twin.reference, np.moveaxis(reference.smeared(links, points, radius), 4, 0)
    )
    both = np.moveaxis(reference.smeared(links, np.moveaxis(s, 5, -1), radius), -1, 5)
    for name, x in (("smeared_source", s), ("smeared", both)):
        found = channels(record, prefix=f"fermions/0/{name}/")
        assert found == pytest.approx(reference.contracted(x, x), rel=1e-8, abs=0)


def test_smeared_correlators_match_the_reference():
    smeared_correlators(replace(SMALL, extents=(4, 2, 6, 4)))
    on_ranks(2, smeared_correlators, replace(SMALL, extents=(4, 2, 6, 4), ranks=(1, 1, 1, 2)))


def test_species_of_other_representations_form_no_meson():
    species = [{"mass": 0.5}, {"mass": 0.5, "representation": "adjoint"}, {"mass": 0.7}]
    record = measured(Twin(SMALL), species, mesons=True)
    assert {name.split("/")[1] for name in record if name.startswith("mixed/")} == {"0_2"}


def test_the_condensate_is_the_trace_of_the_dense_inverse():
    """Within four standard errors, which are below 0.3%."""
    twin = Twin(SMALL, mass=-0.5)
    exact = np.trace(np.linalg.inv(reference.dense(twin.reference))).real / np.prod(SMALL.extents)
    name = "fermions/0/condensate"
    found = [measured(twin, [{"mass": -0.5}], n, condensate_hits=10)[name] for n in range(20)]
    error = np.std(found, ddof=1) / np.sqrt(len(found))
    assert abs(np.mean(found) - exact) < 4 * error < 0.012 * exact
    assert name not in measured(twin, [{"mass": -0.5}])
    assert name in measured(free_field((2, 4, 4, 4)), [{"mass": 0.5}])


def test_walls_match_the_reference_on_the_same_noise():
    twin = Twin(SMALL, mass=-0.5)
    record = measured(twin, [{"mass": -0.5}], mesons=True, hits=2, **EXACT)
    subject = Subject(twin.gauge, settings_for(twin, hits=2), 1, lambda: None)
    expected, times = 0, []
    for source in wall_sources(subject, 2):
        noise = source.vectors.block().view(complex) / np.sqrt(2)
        assert np.abs(noise[source.times[0]]) == pytest.approx(1)
        found = reference.correlators(twin.reference, [noise])
        expected += np.roll(found, -source.times[0], axis=1) / (2 * 2**3)
        times.append(source.times[0])
    assert abs(times[1] - times[0]) == 3
    assert channels(record) == pytest.approx(expected, rel=1e-9, abs=0)


def free_parts(extents, mass, twisted_mass=0.0):
    """S(t, p) = M - iγ·sin p - iμγ5 over its square, as the parts [1, γ_t … γ_z, γ5] [t, p]."""
    p = 2 * np.pi * np.moveaxis(np.indices(extents), 0, -1) / extents
    p[..., 0] += np.pi / extents[0]
    m, sines = mass + (1 - np.cos(p)).sum(axis=-1), np.moveaxis(np.sin(p), -1, 0)
    parts = np.array([m, *(-1j * sines), -1j * twisted_mass + 0 * m])
    parts /= m**2 + (sines**2).sum(axis=0) + twisted_mass**2
    phases = np.exp(1j * np.outer(np.arange(extents[0]), p[:, 0, 0, 0, 0])) / extents[0]
    return np.einsum("tk,ck...->ct...", phases, parts).reshape(len(parts), extents[0], -1)


def free_correlators(extents, mass, twisted_mass=0.0, other_mass=None):
    """All channels of two colours. Each Γ commutes or anticommutes with each part."""
    s = free_parts(extents, mass, twisted_mass)
    r = s if other_mass is None else free_parts(extents, other_mass, twisted_mass)
    one, t, *space, five = 8 * (s.conj() * r).real.mean(axis=2)
    space = sum(space)
    return np.array(
        [
            one + t + space + five,
            -8 * (s[0].conj() * r[1] + s[1].conj() * r[0]).real.mean(axis=1),
            one + t + space / 3 - five,
            -one + t + space - five,
            -one + t + space / 3 + five,
        ]
    )


def test_the_free_field_of_two_species():
    extents, accuracy = (8, 4, 6, 4), {"correlator_accuracy": 1e-12}
    record = measured(
        free_field(extents),
        [{"mass": 0.2}, {"mass": 0.6}],
        mesons=True,
        source="origin",
        **accuracy,
    )
    expected = free_correlators(extents, 0.2, other_mass=0.6)
    assert channels(record, prefix="mixed/0_1/") == pytest.approx(expected, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("twisted_mass", [0.0, pytest.param(0.3, marks=pytest.mark.slow)])
def test_the_free_field(twisted_mass):
    extents, species = (8, 4, 4, 4), {"mass": 0.2, "twisted_mass": twisted_mass}
    on = {"mesons": True, "eigenvalues": True, "source": "origin"}
    accuracy = EXACT | {"correlator_accuracy": 1e-12}  # C_AP vanishes at t = 0, beside C_PP = 0.5
    record = measured(free_field(extents), [species], **on, **accuracy)
    expected = np.array(free_correlators(extents, 0.2, twisted_mass))
    assert channels(record) == pytest.approx(expected, rel=1e-9, abs=1e-13)
    for name, wilson_term in (
        ("lowest", 1 - np.cos(np.pi / 8)),
        ("highest", 7 + np.cos(np.pi / 8)),
    ):
        eigenvalue = (0.2 + wilson_term) ** 2 + np.sin(np.pi / 8) ** 2
        assert record[f"fermions/0/{name}_eigenvalue"] == pytest.approx(eigenvalue, rel=1e-9)


def test_a_heavy_quark_is_right_on_its_faintest_slice():
    extents = (42, 2, 2, 2)
    record = measured(free_field(extents), [{"mass": 1.5}], mesons=True, source="origin")
    expected = free_correlators(extents, 1.5)[0]
    assert expected.min() < 1e-15 * expected.max()
    assert record["fermions/0/c_pp"] == pytest.approx(expected, rel=1e-4, abs=0)


def test_walls_average_to_the_point_source():
    """On a field that translations leave alone; within four standard errors."""
    twin, species = free_field(SMALL.extents), [{"mass": 0.3}]
    point = channels(measured(twin, species, mesons=True, source="origin"))
    walls = np.array([channels(measured(twin, species, n, mesons=True, hits=8)) for n in range(25)])
    error = walls.std(axis=0, ddof=1) / 5
    assert (np.abs(walls.mean(axis=0) - point) < 4 * error + 1e-7).all()
    assert (error[[0, 2]] < 0.06 * point[[0, 2]]).all()
