from collections import Counter
from dataclasses import replace
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.errors import InputError
from lattice_mpi.hmc import schedule
from lattice_mpi.hmc.shadow import shadow_weights
from lattice_mpi.settings.model import Scheme
from lattice_mpi.settings.shorthand import action_tables
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.species import Species
from lattice_mpi.tuning.data.brackets import coefficients, columns_of
from lattice_mpi.tuning.data.point import Arrangement, Point
from lattice_mpi.tuning.data.theory import Splitting, Theory
from lattice_mpi.tuning.results.run_file import point_changes
from lattice_mpi.tuning.search import moves
from lattice_mpi.tuning.search.request import Fixed, parse_fixed

PLAIN = Theory(fermions=(Species(-0.7, mu=(0.3,)),))
PAPER = Arrangement.usual(PLAIN)


@given(st.tuples(*[st.sampled_from(get_args(Scheme))] * 3), st.tuples(*[st.integers(1, 4)] * 3))
def test_terms_count_and_step_as_the_integrator_does(schemes, steps):
    point = Point(replace(PAPER, scheme=schemes), (-0.7,), (0.3,), steps, (0.19,) * 3, 1.5)
    terms, stages = point.terms(), schedule.unroll(point.integrator)
    for index, term in enumerate(terms):
        plain = sum(index in stage.kicks for stage in stages)
        displaced = sum(2 for x in stages if x.gradient_kick and x.gradient_kick.level == index)
        assert term.evaluations == plain + displaced
    if schemes[-1] == "leapfrog":  # whose drifts are its steps
        cubes = sum(stage.drift**3 for stage in stages)
        assert terms[-1].step ** 2 == pytest.approx(abs(cubes) / 1.5)


def test_without_reuse_the_counts_are_the_papers():
    terms = Point(PAPER, (-0.7,), (0.3,), (5, 3, 10), (1 / 6,) * 3, 1.0).terms(reuse=False)
    assert [term.evaluations for term in terms] == [11, 70, 1260]


MIXED = Theory(
    fermions=(
        Species(0.1, flavours=3, mu=(0.5,), hasenbusch="twisted", rational=RationalOptions((3,))),
        Species(-0.7, csw=1.0, mu=(0.1, 0.4)),
    ),
    terms=(("FP", ()),),
    tuned=1,
)


def test_a_term_knows_its_family_its_masses_and_its_usual_level():
    terms = Point.of_theory(MIXED).terms()
    assert [(x.force.label, x.mass, x.light, x.heavy, x.level) for x in terms] == [
        ("ratio of species 1 (twisted)", 0.1, 0, 0.5, 0),
        ("determinant of species 1 (twisted)", 0.1, 0.5, 0.5, 2),
        ("rational of species 1 (part 1 of split [3])", 0.1, 0, 0, 0),
        ("rational of species 1 (part 2 of split [3])", 0.1, 0, 0, 2),
        ("ratio", -0.7, 0, 0.1, 0),
        ("ratio", -0.7, 0.1, 0.4, 1),
        ("determinant", -0.7, 0.4, 0.4, 2),
        ("site determinant", -0.7, 0, 0, 2),
        ("FG", 0, 0, 0, 3),
        ("FP", 0, 0, 0, 3),
    ]


@given(st.data())
def test_the_brackets_make_the_shadow_hamiltonian_on_any_levels(data):
    usual = Point.of_theory(MIXED)
    drawn = data.draw(st.lists(st.integers(0, 3), min_size=10, max_size=10))
    levels = tuple(map(sorted(set(drawn)).index, drawn))
    depth = max(levels) + 1
    scheme = data.draw(st.tuples(*[st.sampled_from(get_args(Scheme))] * depth))
    arrangement = replace(usual.arrangement, levels=levels, scheme=scheme)
    alpha = (0.19, 0.17, 0.21, 0.15)[:depth]
    point = replace(usual, arrangement=arrangement, steps=(2,) * depth, alpha=alpha)
    weights, columns = Counter(), columns_of(point.terms())
    for bracket, weight in coefficients(point.terms()).items():
        weights.update(dict.fromkeys(columns[bracket], weight))
    expected = shadow_weights(MIXED.action.forces, point.integrator)
    assert weights == pytest.approx({name: expected.get(name, 0) for name in weights}, abs=1e-12)
    assert expected.keys() <= weights.keys()


def test_every_move_gives_a_run_file():
    settings = from_dict({"lattice": {"extents": [4] * 4}} | action_tables(MIXED.action, False))
    usual = Arrangement.usual(MIXED)
    choices = [[Splitting(), Splitting(2, "mass", (5,))], [Splitting(), Splitting(1, "twisted")]]
    found = {
        *moves.other_splittings(usual, MIXED, choices),
        *moves.other_levels(usual, by_seconds=True),
        *moves.other_schemes(usual, ["omf4"]),
    }
    assert len(found) > 25
    for arrangement in found:
        depth, mu = len(arrangement.scheme), [0.1 * (1 + x) for x in range(len(arrangement.owners))]
        point = Point(arrangement, (0.1, -0.7), tuple(mu), (1,) * depth, (0.17,) * depth, 1.0)
        assert Point.of_settings(changed(settings, point_changes(point, MIXED)), 1) == point
        assert not arrangement.solves_on(depth - 1)


def test_at_is_read_as_text_or_as_a_mapping():
    fixed = parse_fixed("mu=0.3, N=5,k=10")
    assert fixed == parse_fixed({"mu": [0.3], "n": 5, "k": 10})
    assert (fixed.steps_of(3), fixed.steps_of(1)) == ({0: 5, 2: 10}, None)
    assert parse_fixed("mu=0.1:0.4,steps=4:1:1:5") == Fixed(mu=(0.1, 0.4), steps=(4, 1, 1, 5))
    assert parse_fixed("mu=0").mu == ()
    assert parse_fixed("tau=2,levels=0:0:1") == Fixed(tau=2, levels=(0, 0, 1))


@pytest.mark.parametrize(
    "at",
    [
        "0.3",
        "n=2.5",
        "n=0",
        "n=1:2",
        "mu=nan",
        "mu=-1",
        "mu=0.4:0.1",
        "q=1",
        "n=1,n=2",
        "scheme=x",
        "tau=0",
        "tau=1:2",
        "levels=0:2",
        "levels=",
        "levels=a",
    ],
)
def test_a_bad_at_is_refused(at):
    with pytest.raises(InputError, match="--at"):
        parse_fixed(at)
