"""What holds for a whole record."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.backends.cpu.threads import use_threads
from lattice_mpi.errors import Stopped
from lattice_mpi.lattice.fields import Field
from lattice_mpi.measurements.gap import gap_warnings, near_zero
from lattice_mpi.measurements.suite import Measurer
from tests.cases import Case, Twin
from tests.effort import cases
from tests.measurements.support import EXACT, free_field, measured, settings_for
from tests.reference import gauge, group
from tests.support import on_ranks

ALL = {"flow_time": 0.5, "mesons": True, "eigenvalues": True}
SPECIES = [{"mass": -0.5}]


def assert_same(first, second, tolerance):
    assert first.keys() == second.keys()
    for name in first.keys() - {"seconds", "mvm"}:
        assert first[name] == pytest.approx(second[name], rel=tolerance, abs=1e-4 * tolerance), name


def test_gauge_invariance():
    twin = Twin(Case())
    rotation = group.random_group(twin.rng, twin.case.extents, 2)
    rotated = Twin(twin.case, gauge.transform(twin.links, rotation))
    records = (measured(one, SPECIES, source="origin", **ALL, **EXACT) for one in (twin, rotated))
    assert_same(*records, 1e-9)


def test_a_record_depends_on_the_links_and_the_trajectory_alone():
    twin = Twin(Case())
    links, version = twin.gauge.links.data.copy(), twin.gauge.version
    measurer = Measurer(twin.gauge, settings_for(twin, SPECIES, **ALL))
    first, other, again = map(measurer.measure, (5, 6, 5))
    assert_same(first, again, 0)
    assert (first["fermions/0/c_pp"] != other["fermions/0/c_pp"]).all()
    assert (twin.gauge.links.data == links).all()
    assert twin.gauge.version == version


def test_no_field_is_kept():
    def fields():
        return sum(issubclass(type(thing), Field) for thing in gc.get_objects())

    twin = Twin(Case())
    measurer = Measurer(twin.gauge, settings_for(twin, SPECIES, **ALL))
    gc.collect()
    before = fields()
    measurer.measure(1)
    assert fields() == before
    assert gc.isenabled()


@pytest.mark.parametrize("name", ALL)
def test_each_long_measurement_can_be_interrupted(name):
    def stop():
        raise Stopped("time is up")

    twin = Twin(Case())
    with pytest.raises(Stopped):
        Measurer(twin.gauge, settings_for(twin, SPECIES, **{name: ALL[name]})).measure(1, stop)


def test_a_zero_mode_loses_only_the_mesons_and_is_warned_of():
    twin = free_field((6, 2, 2, 2), time_boundary="periodic")
    settings = settings_for(twin, [{"mass": 0.0}, {"mass": 0.5}], source="origin", **ALL)
    measurer = Measurer(twin.gauge, settings)
    record = measurer.measure(1)
    assert record["failed"] == 1
    assert measurer.failures[0].startswith("no mesons of species 1: the solver stalled")
    assert ("fermions/0/c_pp" in record, "fermions/1/c_pp" in record) == (False, True)
    (warning,) = gap_warnings(record, settings)
    assert warning.startswith("species 1: the lowest eigenvalue")


def test_the_rule_for_near_zero():
    gaps = np.array([0.1, 0.11, 0.09, 0.03, 0.02])
    assert near_zero(gaps**2).tolist() == [False, False, False, False, True]
    assert near_zero(gaps**2 * 1e-4).all()
    assert not near_zero(gaps**2 * 1e-4, twisted_mass=0.01).any()


def everything(case, threads=1):
    use_threads(threads)
    return measured(Twin(case), SPECIES, hits=2, **ALL, **EXACT)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    ("ranks", "threads"), cases([((3, 1, 1, 1), 1), ((1, 2, 2, 1), 1)], [((1, 1, 1, 2), 2)])
)
def test_any_process_grid_gives_the_same_record(ranks, threads):
    case = Case((6, 4, 4, 12))
    first, *others = on_ranks(int(np.prod(ranks)), everything, replace(case, ranks=ranks), threads)
    assert_same(first, everything(case), 1e-8)
    for other in others:
        assert all(np.array_equal(first[name], other[name]) for name in first)
