from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.errors import InputError
from lattice_mpi.hmc import schedule, shadow
from lattice_mpi.settings.model import Scheme
from lattice_mpi.tuning.data.point import Arrangement, Point
from lattice_mpi.tuning.search.request import Fixed, parse_fixed

PAPER = Arrangement(("F1", "F2", "FG"), (0, 1, 2), ("omelyan",) * 3)


@given(st.tuples(*[st.sampled_from(get_args(Scheme))] * 3), st.tuples(*[st.integers(1, 9)] * 3))
def test_levels_count_and_step_as_the_integrator_does(schemes, steps):
    point = Point(
        Arrangement(PAPER.forces, PAPER.levels, schemes), -0.7, (0.3,), steps, (0.19,) * 3, 1.5
    )
    levels = point.levels()
    assert tuple(x.evaluations for x in levels) == schedule.force_evaluations(point.integrator)
    assert [x.step**2 for x in levels] == pytest.approx(shadow.squared_steps(point.integrator))


def test_without_reuse_the_counts_are_the_papers():
    levels = Point(PAPER, -0.7, (0.3,), (5, 3, 10), (1 / 6,) * 3, 1.0).levels(reuse=False)
    assert [level.evaluations for level in levels] == [11, 70, 1260]


def test_a_level_knows_its_terms_and_their_masses():
    arrangement = Arrangement(
        ("F1", "F2", "F3", "FG", "rectangle"), (0, 1, 1, 2, 2), ("omelyan",) * 3
    )
    levels = Point(arrangement, -0.7, (0.1, 0.4), (1, 1, 1), (1 / 6,) * 3, 1.0).levels()
    assert [(x.kind, x.light, x.heavy, x.has_solves) for x in levels] == [
        ("ratio", 0, 0.1, True),
        ("ratio+determinant", 0.1, 0.4, True),
        ("FG+rectangle", 0, 0, False),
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
