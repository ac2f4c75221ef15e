from dataclasses import replace
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.errors import InputError
from lattice_mpi.hmc import schedule
from lattice_mpi.settings.model import Scheme
from lattice_mpi.theory.species import Species
from lattice_mpi.tuning.data.point import Arrangement, Point
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.search.request import Fixed, parse_fixed

PLAIN = Theory(fermions=(Species(-0.7, mu=(0.3,)),))
PAPER = Arrangement.usual(PLAIN.forces())


@given(st.tuples(*[st.sampled_from(get_args(Scheme))] * 3), st.tuples(*[st.integers(1, 4)] * 3))
def test_levels_count_and_step_as_the_integrator_does(schemes, steps):
    point = Point(replace(PAPER, scheme=schemes), -0.7, (0.3,), steps, (0.19,) * 3, 1.5)
    levels, stages = point.levels(), schedule.unroll(point.integrator)
    for index, level in enumerate(levels):
        plain = sum(index in stage.kicks for stage in stages)
        displaced = sum(2 for x in stages if x.gradient_kick and x.gradient_kick.level == index)
        assert level.evaluations == plain + displaced
    if schemes[-1] == "leapfrog":  # whose drifts are its steps
        cubes = sum(stage.drift**3 for stage in stages)
        assert levels[-1].step ** 2 == pytest.approx(abs(cubes) / 1.5)


def test_without_reuse_the_counts_are_the_papers():
    levels = Point(PAPER, -0.7, (0.3,), (5, 3, 10), (1 / 6,) * 3, 1.0).levels(reuse=False)
    assert [level.evaluations for level in levels] == [11, 70, 1260]


def described(theory, arrangement):
    depth, mu = len(arrangement.scheme), theory.species.mu
    levels = Point(arrangement, -0.7, mu, (1,) * depth, (1 / 6,) * depth, 1.0).levels()
    return [(x.kind.name, x.light, x.heavy, x.kind.solving) for x in levels]


def test_a_level_knows_its_terms_and_their_masses():
    theory = replace(PLAIN, terms=(("F9", ()),)).with_species(mu=(0.1, 0.4))
    arrangement = Arrangement(theory.forces(), (0, 1, 1, 2, 2), ("omelyan",) * 3)
    assert described(theory, arrangement) == [
        ("ratio", 0, 0.1, 1),
        ("ratio+determinant", 0.1, 0.4, 2),
        ("FG+F9", 0, 0, 0),  # a name says nothing of a term's kind
    ]


def test_only_the_tuned_species_has_ratios_on_levels_of_their_own():
    fermions = (Species(0.1, flavours=3, mu=(0.5,)), Species(-0.7, csw=1.0, mu=(0.3,)))
    theory = Theory(fermions=fermions, tuned=1)
    others = "+".join(f"{kind} of species 1" for kind in ("ratio", "determinant", "rational"))
    assert described(theory, Arrangement.usual(theory.forces())) == [
        ("ratio", 0, 0.3, 1),
        (f"{others}+determinant+site determinant", 0.3, 0.3, 4),
        ("FG", 0, 0, 0),
    ]


def test_at_is_read_as_text_or_as_a_mapping():
    fixed = parse_fixed("mu=0.3, N=5,k=10")
    assert fixed == parse_fixed({"mu": [0.3], "n": 5, "k": 10})
    assert (fixed.steps_of(3), fixed.steps_of(1)) == ({0: 5, 2: 10}, None)
    assert parse_fixed("mu=0.1:0.4,steps=4:1:1:5") == Fixed(mu=(0.1, 0.4), steps=(4, 1, 1, 5))
    assert parse_fixed("mu=0").mu == ()


@pytest.mark.parametrize(
    "at",
    ["0.3", "n=2.5", "n=0", "n=1:2", "mu=nan", "mu=-1", "mu=0.4:0.1", "q=1", "n=1,n=2", "scheme=x"],
)
def test_a_bad_at_is_refused(at):
    with pytest.raises(InputError, match="--at"):
        parse_fixed(at)
