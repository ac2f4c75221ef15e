"""SSOR: its tables, its operator against the reference, and what it saves."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.backends.argument import ABSENT, ENTRY_SHIFT, GHOST
from lattice_mpi.backends.cpu import threads
from lattice_mpi.backends.program import Program
from lattice_mpi.dirac.ssor import RELAXATION, SsorOperator
from lattice_mpi.lattice.layout import make_layouts
from lattice_mpi.lattice.messages import Sums
from lattice_mpi.lattice.triangles import triangles
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.solvers.methods import named
from lattice_mpi.solvers.solver import Solver
from lattice_mpi.solvers.ssor import mvm_of_application
from tests.cases import LAYOUTS, SITE_TERMS, Case, Twin, assert_close, for_each
from tests.effort import cases
from tests.lattice.test_layout import BITS, EXTENTS, SPLITS
from tests.reference.dirac import even_sites, noise, norm2

MU = 0.2
CASES = cases(
    [*LAYOUTS[:3], SITE_TERMS[3], Case(colours=3, csw=1.3, short=True)],
    [*LAYOUTS[3:], *SITE_TERMS[:3], Case(representation="adjoint"), Case(colours=4, family="Sp")],
)


def legs_read(table, bounds):
    """(site, leg, the site that it reads), when each share's rows run in turn."""
    found = set()
    for begin, end in pairwise(bounds):
        written = {}
        for site, *entries, place in table[begin:end, :10].tolist():
            for leg, entry in enumerate(entries):
                if entry != ABSENT:
                    found.add((site, leg, None if entry & GHOST else written[entry >> ENTRY_SHIFT]))
            written[place] = site
    return found


@given(EXTENTS, BITS, SPLITS, st.sampled_from([1, 3]))
def test_the_triangles_make_up_the_hop_and_read_only_what_is_written(extents, bits, split, count):
    for layout in make_layouts(extents, bits):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(threads, "_threads", count)
            found, bounds = triangles(layout, split), threads.share_bounds(range(layout.sites))
        lower, upper, passing = (
            legs_read(table, bounds) for table in (found.lower, found.upper, found.passing)
        )
        hop = {
            (site, leg, None if entry & GHOST else entry >> ENTRY_SHIFT)
            for site, *entries in found.halo[0].table.tolist()
            for leg, entry in enumerate(entries)
        }
        assert passing | upper == hop and not passing & upper
        assert lower == {leg for leg in passing if leg[2] is not None}
        shares = [set(x[:, 9]) for x in np.split(found.passing, bounds[1:])[:-1]]
        assert sum(map(len, shares)) == len(set().union(*shares)) <= found.places


def scaled_operator(twin, spinor, adjoint):
    """M / δ of `dirac.ssor`, from the reference's operator on all sites."""
    case, w = twin.case, 4 + twin.mass
    plain = twin.reference_on(twin.links, even_odd=False)
    d = w + MU * (case.hasenbusch == "mass")
    if not case.even_odd:
        return RELAXATION / d * plain.apply(spinor, MU, adjoint)
    hopped, even = plain.wilson.hop(spinor), even_sites(case.extents)
    own = plain.apply(spinor, 0.0, adjoint) - hopped
    shift = twin.reference.apply(spinor, MU, adjoint) - twin.reference.apply(spinor, 0.0, adjoint)
    return RELAXATION / d * (hopped + np.where(even, (own + shift / w) * w / d, own * d / w))


@for_each(CASES)
def test_the_preconditioned_operator_matches_the_reference(case):
    """D̂ v = (1 + L / δ)⁻¹ (M / δ) (1 + U / δ)⁻¹ v, with the products taken on the way."""
    twin = Twin(case)
    ssor, comm = SsorOperator(twin.operator), twin.grid.comm
    v, other = (noise(twin.rng, case.extents, twin.dimension, False) for _ in range(2))
    for adjoint in (False, True):
        twin.operator.prepare(MU, adjoint)
        ssor.follow()
        source, y, others, out = (twin.spinor_field(x, ssor.space) for x in (v, v, other, other))
        sums = Sums(ssor.space.lattice.network)
        calls = ssor.application(out, source, False, (("other", "out"),), others, sums)
        Program([*sums.over(calls), *ssor.to_solution(y)])()
        whole = np.zeros_like(v)
        whole[twin.grid.slices] = twin.spinor_block(y)
        expected = twin.spinor_field(
            scaled_operator(twin, comm.allreduce(whole), adjoint), ssor.space
        )
        Program(ssor.to_source(expected))()
        found = twin.spinor_block(out)
        assert_close(found, twin.spinor_block(expected), 1e-4 if case.short else 2e-6)
        product = comm.allreduce(np.vdot(twin.mine(other), found))
        assert complex(*sums.total[:2]) == pytest.approx(product, rel=1e-4)


def applications(twin, method):
    """Of a solve, which must meet its tolerance by the reference's residual."""
    solver = Solver(twin.operator, SolverSettings())
    x, b = twin.operator.space.zeros(), twin.random_spinor()
    twin.operator.prepare(MU, adjoint=True)
    solver.solve(named(method), x, twin.spinor_field(b), 1e-22)
    assert norm2(b - twin.reference.apply(twin.spinor_block(x), MU, True)) <= 1.001e-22 * norm2(b)
    assert not solver.fallbacks
    return solver.mvm / (mvm_of_application(twin.operator) if method == "ssor" else 1)


@pytest.mark.parametrize(
    ("case", "mixed", "gain"),
    [
        (Case(), True, 1.5),
        (Case(), False, 1.5),
        (LAYOUTS[1], True, 2.5),
        (SITE_TERMS[3], True, 1.2),
    ],
    ids=str,
)
def test_it_solves_in_fewer_applications_than_bicgstab(case, mixed, gain):
    twin = Twin(replace(case, extents=(6, 8, 10, 4)), mixed=mixed, mass=-0.7)
    assert gain * applications(twin, "ssor") < applications(twin, "bicgstab")


@pytest.mark.parametrize("scale", [0, 1e-100, 1e100])
def test_the_size_of_the_source_does_not_matter(scale):
    twin = Twin(Case())
    twin.operator.prepare()
    solver = Solver(twin.operator, SolverSettings())
    x, b = twin.operator.space.zeros(), scale * twin.random_spinor()
    solver.solve(named("ssor"), x, twin.spinor_field(b), 1e-14)
    assert norm2(b - twin.reference.apply(twin.spinor_block(x))) <= 1.001e-14 * norm2(b)
    assert not solver.fallbacks


def test_cg_takes_over_where_the_substitutions_blow_up():
    twin = Twin(Case(), mass=-3.9)
    twin.operator.prepare()
    solver = Solver(twin.operator, SolverSettings())
    x, b = twin.operator.space.zeros(), twin.random_spinor()
    solver.solve(named("ssor"), x, twin.spinor_field(b), 1e-8)
    assert norm2(b - twin.reference.apply(twin.spinor_block(x))) <= 1.001e-8 * norm2(b)
    assert solver.fallbacks == 1
