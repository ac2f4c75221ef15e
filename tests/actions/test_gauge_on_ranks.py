"""Rectangles and stout smearing against the reference again, on several ranks and on threads."""

import pytest

from lattice_mpi.backends.cpu.threads import use_threads
from tests.actions import test_gauge, test_stout
from tests.effort import cases
from tests.lattice.test_halo import along_each_direction, split
from tests.support import on_ranks

COMPARISONS = [
    test_gauge.test_the_term_matches_the_reference,
    test_gauge.test_a_sweep_follows_the_reference_and_can_be_reversed,
    test_stout.test_links_and_force_match_the_reference,
]

# On a local extent of 2 a rectangle reaches the far side of the next rank. Three ranks tell the
# neighbours ahead and behind apart, and four have a diagonal one.
SPLITS = {
    2: [
        *along_each_direction(2, local=(6, 4, 2, 2)),
        split((1, 1, 2, 1), (6, 4, 2, 2), colours=4, family="Sp"),
        *cases([], [split((1, 1, 2, 1), (4, 4, 4, 8), vector_bits=512)]),
        *cases([], along_each_direction(2, colours=5, family="SO")),
    ],
    3: along_each_direction(3, local=(6, 4, 2, 2))[2:],
    4: [split((2, 1, 1, 2), (6, 4, 2, 2)), split((1, 2, 2, 1), (6, 4, 2, 2))],
    9: [split((3, 1, 1, 3), (2, 2, 2, 2))],
}


def compare(chosen, threads=1):
    use_threads(threads)
    for case in chosen:
        for comparison in COMPARISONS:
            try:
                comparison(case)
            except AssertionError as error:
                raise AssertionError(f"{comparison.__name__}: {case}") from error


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("ranks", cases([2, 3, 4], [9]))
def test_on_several_ranks(ranks):
    on_ranks(ranks, compare, SPLITS[ranks], timeout=900)


@pytest.mark.mpi
@pytest.mark.slow
def test_on_threads():
    on_ranks(1, compare, [split((1, 1, 1, 1), (6, 4, 10, 4))], 3, timeout=900)
