"""The comparisons with the reference again, on several ranks and on threads."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.backends.cpu.threads import use_threads
from tests.actions import test_terms
from tests.cases import Case
from tests.dirac import test_operator, test_short
from tests.effort import cases
from tests.lattice import test_fields, test_gauge_field, test_noise
from tests.solvers import test_multigrid, test_ssor
from tests.support import on_ranks

COMPARISONS = [
    test_fields.test_combinations_and_inner_products,
    test_noise.test_noise_does_not_depend_on_the_layout,
    test_gauge_field.test_plaquette_matches_the_reference,
    test_gauge_field.test_squares_of_an_algebra_field,
    test_operator.test_operator_matches_the_reference,
    test_operator.test_products_taken_on_the_way,
    test_operator.test_derivative_matches_the_reference,
    test_terms.test_gauge_term_matches_the_reference,
    test_multigrid.test_the_coarse_operator_is_the_projection_of_the_reference,
    test_ssor.test_the_preconditioned_operator_matches_the_reference,
]
WITH_SHORT_MATRICES = [
    test_short.test_short_matrices_match_the_reference,
    test_ssor.test_the_preconditioned_operator_matches_the_reference,
]
WITH_A_SITE_TERM = [
    test_operator.test_operator_matches_the_reference,
    test_terms.test_terms_with_a_site_term_match_the_reference,
]


def split(ranks, local=(2, 4, 6, 4), **changes):
    return replace(Case(tuple(np.multiply(local, ranks).tolist()), ranks=ranks), **changes)


def along_each_direction(count, **changes):
    return [split(tuple(np.roll([count, 1, 1, 1], mu).tolist()), **changes) for mu in range(4)]


def compare(chosen, threads=1):
    use_threads(threads)
    for case in chosen:
        usual = WITH_A_SITE_TERM if case.csw else COMPARISONS
        for comparison in WITH_SHORT_MATRICES if case.short else usual:
            try:
                comparison(case)
            except AssertionError as error:
                raise AssertionError(f"{comparison.__name__}: {case}") from error


# With two ranks along a direction the neighbours ahead and behind are one rank, and a message
# sent the wrong way still arrives. Three tell them apart.
SPLITS = {
    2: [
        *along_each_direction(2),
        split((2, 1, 1, 1), (4, 6, 8, 4), even_odd=False, vector_bits=256),
        split((1, 1, 2, 1), (4, 4, 4, 8), vector_bits=512),
        split((1, 1, 1, 2), vector_bits=128),
        split((1, 2, 1, 1), representation="adjoint"),
        split((1, 1, 2, 1), csw=1.3, short=True),
        split((2, 1, 1, 1), csw=1.3, clover="exponential", twisted_mass=0.3, hasenbusch="twisted"),
        *cases([], along_each_direction(2, colours=3)),
    ],
    3: [*along_each_direction(3, local=(2, 2, 2, 4)), split((1, 3, 1, 1), csw=1.3)],
    4: [
        split((2, 2, 1, 1)),
        split((2, 1, 2, 1), csw=1.3),
        split((1, 1, 2, 2)),
        split((2, 1, 1, 2), (2, 2, 2, 2)),
    ],
    6: [split((3, 1, 2, 1), (2, 2, 2, 2))],
    9: [split((3, 1, 1, 3), (2, 2, 2, 2)), split((1, 3, 3, 1), (2, 2, 2, 2))],
    16: [split((2, 2, 2, 2), (2, 2, 2, 2))],
}


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("ranks", cases([2, 3, 4, 9], [6, 16]))
def test_on_several_ranks(ranks):
    on_ranks(ranks, compare, SPLITS[ranks], timeout=900)


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "threads"), [(1, 3), (2, 2)])
def test_on_threads(ranks, threads):
    on_ranks(ranks, compare, [split((ranks, 1, 1, 1), (6, 4, 10, 8))], threads, timeout=900)
