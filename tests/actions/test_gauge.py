"""The gauge term with rectangles, against the reference and against HiRep."""

import json

import numpy as np
import pytest

from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.hmc.sweep import GaugeSweeper
from lattice_mpi.lattice.gauge_field import trace_product
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.formats import read_links
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.groups import Group
from tests.cases import Case, Twin, algebra_block, assert_close, for_each
from tests.lattice.gauge_cases import EVERY_FAMILY, FAMILIES_AND_LAYOUTS, slope
from tests.reference import gauge, group
from tests.support import data

BETA, C1 = 2.1, -0.331
VALUES = json.loads(data("values/values.json").read_text(encoding="utf-8"))


def force_block(twin, term):
    out = twin.algebra_field(twin.random_algebra())  # to be overwritten
    term.force(out)
    return algebra_block(twin.gauge, out)


@for_each(FAMILIES_AND_LAYOUTS)
def test_the_term_matches_the_reference(case):
    twin = Twin(case)
    assert twin.gauge.rectangle() == pytest.approx(gauge.rectangle(twin.links), abs=1e-14)
    for c1 in (0.0, C1):
        term, reference = (
            GaugeAction(twin.gauge, Action(BETA, c1=c1)),
            gauge.GaugeTerm(BETA, c1, case.group),
        )
        assert term.value() == pytest.approx(reference.value(twin.links), rel=1e-13)
        assert_close(force_block(twin, term), twin.mine(reference.force(twin.links)))


@for_each(EVERY_FAMILY)
def test_the_force_belongs_to_the_action(case):
    twin = Twin(case)
    term, force = GaugeAction(twin.gauge, Action(BETA, c1=C1)), twin.gauge.algebra.zeros()
    term.force(force)
    direction = twin.algebra_field(twin.random_algebra())
    expected = -trace_product(direction, force)
    assert slope(twin.gauge, direction, term.value) == pytest.approx(expected, rel=1e-7)


@for_each(EVERY_FAMILY)
def test_the_action_is_invariant_and_the_force_covariant(case):
    twin = Twin(case)
    term, rotation = (
        GaugeAction(twin.gauge, Action(BETA, c1=C1)),
        group.random_group(twin.rng, case.extents, case.group),
    )
    value, force = term.value(), force_block(twin, term)
    twin.gauge.set_block(gauge.transform(twin.links, rotation))
    assert term.value() == pytest.approx(value, rel=1e-13)
    rotation = rotation[..., None, :, :]
    assert_close(force_block(twin, term), rotation @ force @ group.dagger(rotation))


@for_each(EVERY_FAMILY)
def test_a_sweep_follows_the_reference_and_can_be_reversed(case):
    twin = Twin(case)
    reference, steps = (
        gauge.GaugeTerm(BETA, C1, case.group),
        [(0.02, 0.05), (0.04, 0.05), (0.02, 0)],
    )
    links, momenta, squares = twin.links, twin.random_algebra(), []
    field = twin.algebra_field(momenta)
    sweep = GaugeSweeper(twin.gauge, GaugeAction(twin.gauge, Action(BETA, c1=C1)), field)
    for kick, drift in steps:
        force = reference.force(links)
        squares.append(group.square(twin.mine(force)))
        momenta = momenta + kick * force
        links = group.exp_i(drift * momenta) @ links
    assert sweep(np.array(steps)) == pytest.approx(squares, rel=1e-12)
    assert_close(twin.gauge.block(), twin.mine(links))
    field.assign((-1.0, field))
    sweep(np.array(steps))
    assert_close(twin.gauge.block(), twin.mine(twin.links))


@pytest.mark.slow
@pytest.mark.parametrize(
    "entry", VALUES, ids=lambda entry: entry["file"].split("/")[1].split("_")[0]
)
def test_the_actions_are_hireps(entry):
    found = Group.named(entry["group"])
    case = Case(tuple(entry["extents"]), found.colours, family=found.family)
    links = read_links(data(f"values/{entry['file']}"), ProcessGrid(case.extents), found)
    field = Twin(case, links).gauge
    assert field.plaquette() == pytest.approx(entry["plaquette"], rel=1e-12)
    assert field.rectangle() == pytest.approx(entry["rectangle"], rel=1e-12)
    for action in entry["gauge_action_over_beta"]:
        value = GaugeAction(field, Action(1.0, c1=action["c1"])).value()
        assert value == pytest.approx(action["value"], rel=1e-11)
